"""Claims of the paper's Section IV."""

from typing import Any

import numpy as np
from scipy.stats import binom

from vocdm._checks import Array
from vocdm.analysis.papr import PaprCcdf, theoretical_ccdf
from vocdm.companion.claims.verdicts import Judgement, Verdict, claim, from_comparisons, holds, pick
from vocdm.presentation.text import listing, percent

# The paper's Table I: (VOCDM, OTFS) for each constellation and N.
PRINTED_TABLE: dict[str, dict[int, tuple[float, float]]] = {
    "bpsk": {3: (2.33, 3), 5: (3.59, 5), 9: (5.28, 9), 12: (7.97, 12)},
    "qpsk": {3: (2.82, 3), 5: (4.44, 5), 9: (7.90, 9), 12: (10.09, 12)},
    "4pam": {3: (4.2, 5.4), 5: (6.46, 9), 9: (9.51, 16.2), 12: (14.34, 21.6)},
}
SHARE = 0.01  # CCDFs are compared at the level that this share of the blocks exceeds
_RARE_SHARE = 2e-4
_SMALL = ("VOCDM(100,4)", "OTFS(100,4)")
_LARGE = ("VOCDM(4,100)", "OTFS(4,100)")
_FULL = ("OCDM", "OFDM", "AFDM")


def beside_the_printed(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    table = []
    for row in rows:
        printed = PRINTED_TABLE.get(row["symbols"].name, {}).get(row["N"])
        digits = {key: f"{value:.4f}" for key, value in row.items() if isinstance(value, float)}
        table.append(row | digits | {"printed": printed and f"{printed[0]:g} and {printed[1]:g}"})
    return table


@claim(
    "Table I",
    "we provide some examples of overall PAPRs of VOCDM and OTFS via exhaustive search",
    "The overall PAPRs are as printed, and VOCDM's are all smaller than those of OTFS.",
    general=True,
)
def table_1(computed: dict[tuple[str, int], Any]) -> Judgement:
    misfits = np.abs([np.subtract(pair, PRINTED_TABLE[name][N]) for (name, N), pair in computed.items()])
    matches = misfits <= 0.005
    is_smaller = all(ours < otfs for ours, otfs in computed.values())
    evidence = f"{matches.sum()} of the {matches.size} entries match to the printed digits."
    return holds(matches.all() and is_smaller), evidence


@claim(
    "Section IV",
    "we have PAPR_all ≤ PAPR_all^OTFS",
    "The overall PAPR of OTFS is aN, and that of VOCDM is at most that.",
    general=True,
)
def below_otfs(sizes: Array, vocdm: Array, otfs: Array, a: float, symbols: object = "these symbols") -> Judgement:
    is_bounded = np.allclose(otfs, a * sizes) and (vocdm <= otfs + 1e-9).all()
    ties = sizes[(vocdm > otfs - 1e-9) & (sizes > 1)]
    ending = f" They are equal at N = {listing(ties)}." if len(ties) else ""
    return holds(is_bounded), (
        f"With {symbols} and N from 2 to {sizes[-1]}, the ratio of the two is at most "
        f"{np.max(vocdm[1:] / otfs[1:]):.2f}.{ending}"
    )


@claim(
    "Abstract and Section IV",
    "the PAPR of VOCDM signals decreases with a decreasing N … the overall PAPR, which tends to decrease as N "
    "decreases",
    "As a trend, the overall PAPR falls as N does: halving N never raises it.",
    general=True,
)
def falls_with_n(sizes: Array, vocdm: Array, symbols: object = "these symbols") -> Judgement:
    dips = np.flatnonzero(np.diff(vocdm) < -1e-9)
    reasons = f"With {symbols}, it goes from {vocdm[-1]:.2f} at N = {sizes[-1]} to {vocdm[0]:.2f} at N = {sizes[0]}."
    if len(dips):
        i = dips[0]
        reasons += (
            f" It is not monotone: it is {vocdm[i]:.2f} at N = {sizes[i]} and {vocdm[i + 1]:.2f} at N = {sizes[i + 1]}."
        )
    is_a_trend = (vocdm[sizes[1:] // 2 - 1] <= vocdm[1:] + 1e-9).all()
    return holds(vocdm[0] < vocdm[-1] + 1e-9, fully=is_a_trend), reasons


def theoretical_level_db(K: int) -> float:
    levels = np.arange(2000) / 100
    return float(levels[np.argmax(theoretical_ccdf(10 ** (levels / 10), K) <= SHARE)])


def level_interval(result: PaprCcdf, share: float) -> tuple[float, float]:
    """A 95 % interval for the level, from the order statistics."""
    fewest, most = binom.interval(0.95, result.blocks, share)
    low, high = (float(result.papr_db[np.argmax(result.exceedances <= count)]) for count in (most, fewest))
    return low - 0.01, high


@claim(
    "Fig. 2",
    "with a large parameter N is close to the theoretical CCDF",
    "With a large N, the CCDFs of all five schemes are close to the theoretical one.",
)
def large_n_follows_theory(results: dict[str, PaprCcdf]) -> Judgement:
    gaps = {
        str(r.waveform): r.level_db(SHARE) - theoretical_level_db(r.waveform.K) for r in pick(results, *_LARGE, *_FULL)
    }
    farthest = max(gaps, key=lambda name: abs(gaps[name]))
    return holds(abs(gaps[farthest]) < 1, fully=abs(gaps[farthest]) < 0.5), (
        f"At the level that {percent(SHARE)} of blocks exceed, the farthest from theory is {farthest}, "
        f"by {abs(gaps[farthest]):.2f} dB."
    )


@claim(
    "Fig. 2",
    "for VOCDM and OTFS with small N's, their CCDFs are significantly lower than the theoretical CCDF",
    "At the symbol rate, with a small N, VOCDM and OTFS lie far below the theoretical CCDF.",
)
def small_n_gains(results: dict[str, PaprCcdf], *_: object) -> Judgement:
    gains = [theoretical_level_db(r.waveform.K) - r.level_db(SHARE) for r in pick(results, *_SMALL)]
    return holds(min(gains) > 1), (
        f"At the level that {percent(SHARE)} of blocks exceed, {listing(_SMALL)} are "
        f"{listing(f'{gain:.1f}' for gain in gains)} dB below it."
    )


@claim(
    "Fig. 2",
    "For both large and small N's, VOCDM exhibits superior PAPR performance compared to other modulation schemes",
    "With BPSK at the symbol rate, VOCDM's PAPR is the lowest of the five schemes, for a small and a large N.",
)
def lowest_of_all(results: dict[str, PaprCcdf]) -> Judgement:
    """Tails can cross, so each pair is compared at a common level and at a rare one."""
    phrases = {1: "lower than", 0: "not told apart from", -1: "higher than"}
    leads: dict[tuple[str, str], set[int]] = {}
    reasons = []
    for share in (SHARE, _RARE_SHARE):
        sentences = []
        for ours, otfs in (_SMALL, _LARGE):
            (low, high), *rivals = (level_interval(result, share) for result in pick(results, ours, otfs, *_FULL))
            groups: dict[int, list[str]] = {}
            for name, (their_low, their_high) in zip((otfs, *_FULL), rivals, strict=True):
                lead = (high < their_low) - (their_high < low)
                leads.setdefault((ours, name), set()).add(lead)
                groups.setdefault(lead, []).append(name)
            found = ", but ".join(f"{phrases[lead]} {listing(groups[lead])}" for lead in phrases if lead in groups)
            sentences.append(f"{ours} is {found}")
        reasons.append(f"At the level that {percent(share)} of blocks exceed, {'; '.join(sentences)}.")
    verdict = from_comparisons([min(pair) if len(pair) == 1 else 0 for pair in leads.values()])
    if verdict == Verdict.UNDECIDED and {1, -1} in leads.values():
        verdict = Verdict.QUALIFIED
        reasons.append("The tails cross, and the values of N are our choice.")
    return verdict, " ".join(reasons)


@claim(
    "Section I",
    "OTFS signals have a lower peak-to-average power ratio (PAPR) with a small size of Doppler grids … both OCDM and "
    "AFDM suffer from high PAPR issues",
    "With a small N, OTFS lies below OFDM. OCDM and AFDM lie near OFDM.",
)
def peaks_of_the_rivals(results: dict[str, PaprCcdf]) -> Judgement:
    otfs, ocdm, ofdm, afdm = (result.level_db(SHARE) for result in pick(results, _SMALL[1], *_FULL))
    reasons = f"In that order, {percent(SHARE)} of blocks exceed {otfs:.1f}, {ofdm:.1f}, {ocdm:.1f} and {afdm:.1f} dB."
    return holds(otfs < ofdm - 1 < min(ocdm, afdm)), reasons


ON_THE_DISTRIBUTIONS = (large_n_follows_theory, small_n_gains, lowest_of_all)
