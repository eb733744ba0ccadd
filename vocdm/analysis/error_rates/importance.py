"""Very low bit error rates, by importance sampling with the real ML detector."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.analysis.diversity.error_patterns import pattern_count
from vocdm.analysis.diversity.search import search_diversity
from vocdm.analysis.diversity.spectrum import PATTERN_LIMIT, diversity_spectrum
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.intervals import gamma_quantile
from vocdm.analysis.error_rates.mixture import Candidates, Mixture
from vocdm.analysis.runs.checkpoint import Checkpoint
from vocdm.analysis.runs.parallel import check_n_jobs, progress_bar, random_stream, results_in_order
from vocdm.analysis.runs.storage import PathLike
from vocdm.detection.ml import WORK_LIMIT
from vocdm.link.block_trial import BlockTrial, bit_errors
from vocdm.link.description import describe_parts
from vocdm.model.bem import BEMChannel, require_bem
from vocdm.model.channel import noise_variance_at
from vocdm.model.constellations import Constellation
from vocdm.model.waveforms import Waveform

MIN_EFFECTIVE_SAMPLES = 100
MAX_SHARE_OF_ONE_SAMPLE = 0.05
_CHUNK = 25_000


class UntrustedEstimateWarning(UserWarning):
    """An importance-sampling estimate rests on too few samples, or may miss a dominant error."""


def importance_sample_ber(
    waveform: Waveform,
    channel: BEMChannel,
    constellation: str | Constellation,
    snr_db: ArrayLike,
    *,
    samples: int = 200_000,
    dominant_errors: str = "auto",
    seed: int = 0,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    work_limit: int = WORK_LIMIT,
    progress: bool = True,
) -> BerCurve:
    """Estimate the BER of exact ML from ``samples`` weighted blocks at each SNR.

    Data, channel and noise are drawn so that errors are common, and each is weighted back to its true
    probability. The draw aims at the dominant errors: those in one symbol, and the rank-deficient ones of no
    higher rank. ``dominant_errors="enumerate"`` finds them all, ``"search"`` may miss some, and ``"auto"``
    enumerates within the limit of :func:`diversity_spectrum`.

    A missed error makes the estimate too low without any sign, so the curve says in
    ``dominant_errors_complete`` whether none can be missing. A point is ``trusted`` if its
    ``effective_sample_size`` is at least 100 and no sample holds over 5 % of it. Either failing gives an
    :class:`UntrustedEstimateWarning`.

    >>> from vocdm import SC
    >>> curve = importance_sample_ber(SC(1), BEMChannel(0, 0), "bpsk", 50, samples=50_000)
    >>> print(f"{curve.ber[0]:.1e}")
    2.5e-06
    """
    link = BlockTrial.checked(waveform, channel, constellation, "ml", work_limit)
    channel = require_bem(channel, "importance_sample_ber")
    snrs = _checks.snr_points(snr_db)
    samples = _checks.integer("samples", samples, 2)
    seed = _checks.integer("seed", seed, 0)
    check_n_jobs(n_jobs)
    if _checks.choice("dominant_errors", dominant_errors, ("auto", "enumerate", "search")) == "auto":
        dominant_errors = "enumerate" if pattern_count(waveform.K, link.alphabet) <= PATTERN_LIMIT else "search"
    settings = {"samples": samples, "dominant_errors": dominant_errors, "seed": seed}
    parts = {"frame": waveform, "channel": channel, "constellation": link.alphabet}
    saved = Checkpoint(checkpoint, lambda: {"job": "importance", **describe_parts(**parts), **settings})

    if missing := [snr for snr in dict.fromkeys(snrs.tolist()) if repr(snr) not in saved.state]:
        saved.save()
        if dominant_errors == "enumerate":
            spectrum = diversity_spectrum(
                waveform, channel, link.alphabet, n_jobs=n_jobs, checkpoint=checkpoint, progress=progress
            )
            dominant = spectrum._dominant
            is_complete = spectrum._dominant_is_complete
        else:
            dominant = search_diversity(waveform, channel, link.alphabet)._dominant
            is_complete = False
        candidates = Candidates(waveform, channel, link.alphabet, dominant)
        with progress_bar(progress, f"Weighted samples of {waveform}", "samples", samples * len(missing)) as bar:
            sampled = _sample(link, candidates, missing, samples, seed, n_jobs)
            for snr, (sums, covers) in zip(missing, sampled, strict=True):
                saved.state[repr(snr)] = [*sums, is_complete and covers]
                saved.save()
                bar.update(samples)

    rows = np.array([saved.state[repr(snr)] for snr in snrs.tolist()])
    block_errors, errors, total, squares, largest, complete = rows.T
    variance = np.maximum(squares - total**2 / samples, 1e-12 * squares)
    bits = samples * link.bits_per_block
    effective = total**2 / np.where(squares > 0, squares, 1)
    high = gamma_quantile(total + largest, variance + largest**2, 0.975) / bits
    curve = BerCurve(
        waveform=waveform,
        channel=channel,
        constellation=link.alphabet,
        method="importance_sample_ber",
        settings=settings | {"work_limit": link.work_limit},
        snr_db=snrs,
        ber=total / bits,
        ber_low=gamma_quantile(total, variance, 0.025) / bits,
        ber_high=np.where(total > 0, np.minimum(high, 1), 1),
        standard_error=np.sqrt(variance) / bits,
        blocks=np.full(len(snrs), samples),
        bit_errors=errors.astype(int),
        block_errors=block_errors.astype(int),
        effective_sample_size=effective,
        trusted=(effective >= MIN_EFFECTIVE_SAMPLES) & (largest <= MAX_SHARE_OF_ONE_SAMPLE * total),
        dominant_errors_complete=bool(complete.all()),
    )
    _warn_if_untrusted(curve)
    return curve


def _warn_if_untrusted(curve: BerCurve) -> None:
    reasons = []
    if untrusted := ", ".join(f"{snr:g}" for snr in curve.snr_db[~np.asarray(curve.trusted)]):
        reasons.append(f"at {untrusted} dB it rests on too few samples (take more, or use simulate_ber)")
    if not curve.dominant_errors_complete:
        reasons.append("its dominant errors are not known to be complete, so it may read too low")
    if reasons:
        message = f"the estimate for {curve.waveform} cannot be trusted: {'; '.join(reasons)}"
        warnings.warn(message, UntrustedEstimateWarning, stacklevel=3)


def _sample(
    link: BlockTrial, candidates: Candidates, snrs: list[float], samples: int, seed: int, n_jobs: int | None
) -> Iterator[tuple[list[float], bool]]:
    """Yield each SNR's sums, and whether its mixture covers the dominant errors. Workers set the mixtures up."""
    starts = range(0, samples, _CHUNK)
    covers = {}

    def tasks() -> Iterator[tuple[Any, ...]]:
        for snr in snrs:
            variance = float(noise_variance_at(snr))
            digits, covers[snr] = candidates.choose(variance)
            for chunk, start in enumerate(starts):
                size = min(_CHUNK, samples - start)
                rng = random_stream(seed, chunk, snr)
                yield link, candidates.units, digits, variance, size, rng

    # A few samples in this process compile the kernels for all the workers.
    single = np.eye(1, link.waveform.K, dtype=np.uint8)
    _run_chunk(link, candidates.units, single, float(noise_variance_at(snrs[0])), 16, random_stream(seed, 0))
    with results_in_order(_run_chunk, tasks(), n_jobs) as results:
        for snr, chunks in zip(snrs, zip(*[results] * len(starts), strict=True), strict=True):
            parts = np.array(chunks)
            yield [*parts[:, :-1].sum(axis=0).tolist(), float(parts[:, -1].max())], covers[snr]


def _run_chunk(
    link: BlockTrial, units: Array, digits: Array, noise_variance: float, size: int, rng: np.random.Generator
) -> Array:
    """Return the block and bit errors, and the sum, sum of squares and maximum of the weighted bit errors."""
    mixture = Mixture(units, link.alphabet, digits, noise_variance)
    receive = link.receiver(noise_variance)
    channel = require_bem(link.channel, "importance_sample_ber")
    counts = []
    weighted = []
    root = channel.covariance_root[:, channel.has_power]
    for start in range(0, size, link.batch):
        white, sent, noise = mixture.draw(min(link.batch, size - start), rng)
        wrong = bit_errors(sent, receive(white @ root.T, sent, noise))
        failed = wrong > 0
        counts.append(wrong[failed])
        weighted.append(wrong[failed] * mixture.weights(white[failed], sent[failed], noise[failed]))
    wrong = np.concatenate(counts)
    x = np.concatenate(weighted)
    return np.array([len(wrong), wrong.sum(), x.sum(), x @ x, x.max(initial=0)])
