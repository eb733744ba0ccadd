"""Time EP against a plain version on SciPy's banded solver, then whole simulations, and tabulate the error rates.

`make bench` runs this with BLAS held to one thread. Each time is the least of a few runs, on one core.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from bench import CHANNEL, least_seconds, peak_megabytes, row, simulate, table
from scipy.linalg import cho_solve_banded, cholesky_banded

import vocdm
from vocdm import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, BEMChannel, MatrixWaveform, TDLChannel, Waveform
from vocdm.detection.ep import ep_labels
from vocdm.detection.equations import NormalEquations, blocks_at_once
from vocdm.detection.transforms import transform_of
from vocdm.link.block_trial import bit_errors
from vocdm.model.channel import apply_taps, causal_taps, white_gaussian

QPSK = vocdm.constellation("qpsk")


def eva(K: int = 1024) -> TDLChannel:
    """At K = 1024 this is 500 km/h at 4 GHz. Other K keep its 1.98 Doppler cycles a block."""
    return TDLChannel.standard("EVA", max_doppler=1853 * 1024 / K, sampling_rate=960e3, K=K)


class OwnOFDM(Waveform):
    K = 1024

    def modulate(self, s: np.ndarray) -> np.ndarray:
        return np.fft.ifft(s, norm="ortho")

    def demodulate(self, r: np.ndarray) -> np.ndarray:
        return np.fft.fft(r, norm="ortho")


def scipy_ep(waveform: Waveform, taps: np.ndarray, r: np.ndarray, variance: float) -> np.ndarray:
    """EP for one block of QPSK, with one variance, a trace from four probes, and the library's rule for stopping."""
    lags, K = taps.shape
    k = np.arange(len(r))
    time = np.where(k % 2, K - 1 - k // 2, k // 2)  # taking from both ends makes the cyclic band a plain one
    place = np.argsort(time)
    columns = np.array([np.roll(tap, -l) for l, tap in enumerate(taps)])
    gram = np.zeros((2 * lags - 1, K), complex, order="F")
    for d in range(lags):
        below = np.roll(place, -d)
        entries = np.vecdot(np.roll(columns[: lags - d], -d, axis=1), columns[d:], axis=0)
        gram[abs(below - place), np.minimum(below, place)] = np.where(below >= place, entries, entries.conj())
    matched = sum(column.conj() * np.roll(r, -l) for l, column in enumerate(columns))
    probes = np.random.default_rng(0).choice([1, 1j, -1, -1j], (K, 4))

    prior = np.zeros(K, complex)
    prior_variance = 1.0
    previous = np.inf
    for _ in range(8):
        band = gram.copy(order="F")
        shift = variance / prior_variance
        band[0] += shift
        factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
        sides = np.column_stack([(matched + shift * waveform.modulate(prior))[time], probes])
        solved = cho_solve_banded((factor, True), sides, check_finite=False)
        gain = 1 - shift * np.vdot(probes, solved[:, 1:]).real / probes.size
        extrinsic = prior + (waveform.demodulate(solved[place, 0]) - prior) / gain
        extrinsic_variance = prior_variance * (1 - gain) / gain
        posterior_mean = (np.tanh(np.sqrt(2) / extrinsic_variance * extrinsic.view(float)) / np.sqrt(2)).view(complex)
        posterior_variance = 1 - np.mean(abs(posterior_mean) ** 2)
        if (
            posterior_variance < 2e-7
            or np.mean(abs(posterior_mean - previous) ** 2) < 0.02 * posterior_variance
            or posterior_variance >= extrinsic_variance
        ):
            break
        boost = extrinsic_variance / (extrinsic_variance - posterior_variance)
        previous = posterior_mean
        prior = 0.8 * (extrinsic + boost * (posterior_mean - extrinsic)) + 0.2 * prior
        prior_variance = 0.8 * boost * posterior_variance + 0.2 * prior_variance
    return QPSK.nearest(extrinsic)


def against_scipy() -> None:
    table("EVA, K = 1024, QPSK, 15 dB", "EP (ms a block)", "on SciPy (ms)", "ratio", "bit errors", "on SciPy")
    channel = eva()
    variance = 10**-1.5
    blocks = blocks_at_once(1024, len(channel.lags))
    for waveform in VOCDM(64, 16), OFDM(1024), SC(1024):
        rng = np.random.default_rng(0)
        taps = causal_taps(channel, channel.sample(blocks, rng), 1024)
        sent = rng.integers(4, size=(blocks, 1024))
        r = apply_taps(taps, waveform.modulate(QPSK.points[sent])) + white_gaussian(sent.shape, rng, variance)
        jobs = [partial(detect, waveform, taps, r, variance) for detect in (our_blocks, scipy_blocks)]
        ours, theirs = (1e3 * least_seconds(job, 2) / blocks for job in jobs)
        row(waveform, ours, theirs, theirs / ours, *(bit_errors(sent, job()).sum() for job in jobs))


def our_blocks(waveform: Waveform, taps: np.ndarray, r: np.ndarray, variance: float) -> np.ndarray:
    return ep_labels(NormalEquations.from_taps(taps, r), transform_of(waveform), QPSK, variance)


def scipy_blocks(waveform: Waveform, taps: np.ndarray, r: np.ndarray, variance: float) -> np.ndarray:
    return np.array([scipy_ep(waveform, *block, variance) for block in zip(taps, r, strict=True)])


def milliseconds(
    waveform: Waveform, channel: BEMChannel | TDLChannel, symbols: str, snr_db: float, detector: str, blocks: int
) -> float:
    """Time a block of a whole simulation."""
    return (
        1e3 * least_seconds(partial(simulate, waveform, symbols, snr_db, detector, blocks, channel=channel), 2) / blocks
    )


def both_on_eva(K: int) -> tuple[float, float, int]:
    case = partial(milliseconds, VOCDM(K // 16, 16), eva(K), "qpsk", 15, blocks=2**19 // K)
    return case("lmmse"), case("ep"), peak_megabytes()


def against_size() -> None:
    table("VOCDM(K/16,16) on EVA, 15 dB: K", "LMMSE (ms a block)", "EP (ms)", "ratio", "EP against K/4", "peak MB")
    costs: dict[int, float] = {}
    for K in (1024, 4096, 16384):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            linear, costs[K], memory = fresh.submit(both_on_eva, K).result()
        row(K, linear, costs[K], costs[K] / linear, costs[K] / costs[K // 4] if K // 4 in costs else "", memory)

    table("VOCDM(K/10,10), L = Q = 1, 16-QAM, 22 dB: K", "LMMSE (µs a block)", "against K/10")
    for K in (40, 400, 4000):
        costs[K] = 1e3 * milliseconds(VOCDM(K // 10, 10), CHANNEL, "16qam", 22, "lmmse", 2_000_000 // K)
        row(K, costs[K], costs[K] / costs[K // 10] if K // 10 in costs else "")


def own_waveforms() -> None:
    header = "built in (ms a block)", "own class (ms)", "ratio", "MatrixWaveform (ms)"
    table("OFDM, K = 1024: channel", "symbols", "detector", *header)
    waveforms = OFDM(1024), OwnOFDM(), MatrixWaveform(OFDM(1024).matrix())
    cases = [(channel, "qpsk", 15, name, 256) for channel in (eva(), CHANNEL) for name in ("lmmse", "ep")]
    for channel, symbols, snr_db, detector, blocks in [*cases, (eva(), "16qam", 22, "lmmse", 16)]:
        built_in, own, matrix = (
            milliseconds(waveform, channel, symbols, snr_db, detector, size)
            for waveform, size in zip(waveforms, (blocks, blocks, min(blocks, 64)), strict=True)
        )
        row(channel, vocdm.constellation(symbols), detector, built_in, own, own / built_in, matrix)


def error_rates(
    title: str, channel: BEMChannel | TDLChannel, waveforms: list[Waveform], snrs: list[int], blocks: int
) -> None:
    table(title, *(f"{name} at {snr_db} dB" for name in ("LMMSE", "EP") for snr_db in snrs))
    options = {"min_block_errors": 10**9, "max_blocks": blocks, "n_jobs": 1, "progress": False}
    for waveform in waveforms:
        curves = (
            vocdm.simulate_ber(waveform, channel, QPSK, snrs, detector=name, **options) for name in ("lmmse", "ep")
        )
        points = (point for curve in curves for point in zip(curve.ber, curve.standard_error, strict=True))
        row(waveform, *(f"{ber:.1e} ± {100 * error / ber:.0f} %" if ber else "0" for ber, error in points))


def main() -> None:
    against_scipy()
    against_size()
    own_waveforms()
    waveforms = [SC(1024), OFDM(1024), OCDM(1024), VOCDM(64, 16), OTFS(64, 16), AFDM.for_channel(1024, eva())]
    error_rates("BER ± standard error: EVA, K = 1024, QPSK", eva(), waveforms, [10, 15], 640)
    error_rates("L = Q = 1, K = 400, QPSK", CHANNEL, [SC(400), OCDM(400), VOCDM(100, 4)], [14], 4000)


if __name__ == "__main__":
    main()
