"""How often the 95 % intervals of `required_snr` and `lead` hold the truth, on links whose answers are known.

Run it as `python benchmarks/interval_coverage.py [seeds]`. It fails if a lead's share is below 90 %.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

import vocdm
from vocdm import AWGN, SC, BEMChannel, Frame, Link
from vocdm._checks import Array

FLAT = BEMChannel(0, 0)


@dataclass(frozen=True)
class Hiss:
    """Gaussian interference, which sets an error floor."""

    power: float

    def __call__(self, samples: Array, rng: np.random.Generator) -> Array:
        return samples + vocdm.add_noise(np.zeros_like(samples), self.power, rng)


@dataclass(frozen=True)
class NoParity:
    """A code that adds nothing, so that a frame is lost with any wrong bit."""

    k: int

    @property
    def n(self) -> int:
        return self.k

    def encode(self, message: Array) -> Array:
        return message

    def decode(self, llr: Array) -> Array:
        return (llr < 0).astype(np.uint8)


def framed(symbols: str = "bpsk", K: int = 4, **parts: Any) -> Link:
    bits = K * vocdm.constellation(symbols).bits_per_symbol
    return Link(Frame(SC(K)), FLAT, symbols, code=NoParity(bits), receiver="lmmse", **parts)


def error_rate(link: Link, snr_db: float) -> float:
    """The closed form for BPSK or QPSK, averaged over flat Rayleigh fading with maximal-ratio combining."""
    noise = 10 ** (-snr_db / 10) + sum(hiss.power for hiss in link.impairments)

    def at_gain(gain: float) -> float:
        ber = special.erfc(math.sqrt(gain / noise / link.constellation.bits_per_symbol)) / 2
        return 1 - (1 - ber) ** link.message_bits if link.is_coded else ber

    if isinstance(link.channel, AWGN):
        return at_gain(1)
    return integrate.quad(lambda gain: at_gain(gain) * stats.gamma.pdf(gain, link.antennas), 0, 60 * noise)[0]


def true_snr(link: Link, rate: float) -> float:
    return optimize.brentq(lambda snr_db: error_rate(link, snr_db) - rate, -10, 60)


def above_a_floor(link: Link, rate: float) -> Link:
    """Add the interference that leaves 70 % of the rate at any SNR."""
    return link.replace(impairments=[Hiss(10 ** (-true_snr(link, 0.7 * rate) / 10))])


def cases() -> Iterator[tuple[str, float, float, Link, list[Link]]]:
    """Yield a name, the error rate, `within_db`, a link, and its rival's options."""
    steep = Link(SC(8), AWGN(), "bpsk", receiver="zf")
    bursty = Link(SC(16), FLAT, "bpsk", receiver="zf")
    yield "BER, AWGN", 1e-3, 0.2, steep, [steep.replace(constellation="qpsk")]
    yield "BER, bursts in flat fading", 1e-2, 0.5, bursty, [bursty.replace(constellation="qpsk")]
    yield "BER, just above a floor", 0.05, 1.5, above_a_floor(bursty, 0.05), [bursty]
    pair = framed(antennas=2)
    yield "BLER, the same fades", 0.1, 0.5, pair, [framed("qpsk", antennas=2)]
    yield "BLER, other slopes", 0.1, 0.8, pair, [framed(antennas=4)]
    long = framed(K=128, antennas=2)  # Long frames go in small batches, so these intervals rest on few errors.
    yield "BLER, few errors", 0.1, 1.2, long, [long.replace(impairments=[Hiss(0.02)])]
    options = [pair.replace(impairments=[Hiss(power)]) for power in (0.2, 0.03, 0.02)]
    yield "BLER, close options", 0.1, 0.5, pair, options
    yield "BLER, just above a floor", 0.1, 1.5, above_a_floor(pair, 0.1), [pair]


def coverage(rate: float, within_db: float, link: Link, options: list[Link], seeds: int) -> Array:
    """Return the shares of intervals that hold the truth: the link's own, its lead, and its lead if left rough."""
    truth = {each: true_snr(each, rate) for each in (link, *options)}
    hits = []
    for seed in range(seeds):
        running = {"within_db": within_db, "seed": seed, "n_jobs": 1, "progress": False}
        _, low, high = link.required_snr(rate, **running)
        hits.append([low <= truth[link] <= high])
        for rough_beyond_db in (math.inf, 0.5):
            table = vocdm.compare({"link": link, "rival": options}, rate, rough_beyond_db=rough_beyond_db, **running)
            _, low, high = table.lead("link", "rival")
            hits[-1].append(low <= truth[table["rival"].link] - truth[link] <= high)
    return np.mean(hits, axis=0)


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"{f'{seeds} seeds':28}{'required_snr':>14}{'lead':>14}{'rough lead':>14}")
    least = 1.0
    for name, *case in cases():
        shares = coverage(*case, seeds)
        least = min(least, *shares[1:])
        print(f"{name:28}" + "".join(f"{share:14.1%}" for share in shares), flush=True)
    sys.exit(int(least < 0.9))
