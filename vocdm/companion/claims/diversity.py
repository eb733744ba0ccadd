"""Claims of the paper's Section III that simulation and single error patterns can test."""

import numpy as np

from vocdm.analysis.error_rates.curve import BerCurve
from vocdm.analysis.error_rates.pairwise import PairwiseError
from vocdm.companion.claims.verdicts import Judgement, Verdict, claim, from_comparisons, holds, pick
from vocdm.companion.survey import local_slopes
from vocdm.model.channel import BEMChannel
from vocdm.model.effective import diversity_bound
from vocdm.model.waveforms import OTFS, VOCDM, shapes
from vocdm.presentation.text import error_rate, listing, scientific

PRINTED_BOUNDS = {"SC": 2, "OCDM": 4, "VOCDM(2,6)": 6, "VOCDM(4,3)": 6}
_FEATURED = ("VOCDM(2,6)", "VOCDM(4,3)")
_LOWEST_TELLING_SNR_DB = 14  # the paper's comparisons are about diversity, which low SNRs do not show


@claim("Section III", "The pairwise error probability lies under the two stated bounds.", general=True)
def pep_bounds(curves: list[PairwiseError]) -> Judgement:
    exact, chernoff, high_snr = np.concatenate(curves, axis=-1)
    is_ordered = (exact <= chernoff).all() and (chernoff <= high_snr * (1 + 1e-12)).all()
    return holds(is_ordered), f"The exact value is at most {np.max(exact / chernoff):.2f} times the tighter bound."


@claim("Section III", "With R = BᴴB, the channel is B times a white vector.", general=True)
def covariance_root() -> Judgement:
    R = np.array([[1, 0.5], [0.5, 1]])
    B = BEMChannel(1, 0, R).covariance_root
    as_printed, transposed = (np.abs(root @ root.conj().T - R).max() for root in (B.conj().T, B))
    return holds(transposed < 1e-12, fully=as_printed < 1e-12), (
        f"It takes R = BBᴴ. For two coefficients with a correlation of {R[0, 1]}, a triangular B with R = BᴴB gives a "
        f"covariance that is off by {scientific(as_printed)}. A Hermitian B meets both forms, and no result changes."
    )


@claim("Section III", "|O| is 2, 4, 6 and 6 for SC, OCDM, VOCDM(2,6) and VOCDM(4,3).")
def printed_bounds(K: int, channel: BEMChannel) -> Judgement:
    found = pick({str(VOCDM(M, N)): diversity_bound(VOCDM(M, N), channel) for M, N in shapes(K)}, *PRINTED_BOUNDS)
    return holds(found == list(PRINTED_BOUNDS.values())), f"We count {listing(found)}."


@claim("Fig. 1(a)", "The slope of each curve comes close to its bound |O|.")
def slopes_near_bounds(curves: dict[str, BerCurve]) -> Judgement:
    steepest = {}
    for name, curve in zip(PRINTED_BOUNDS, pick(curves, *PRINTED_BOUNDS), strict=True):
        if not len(stretches := local_slopes(curve)) or stretches[-1, 0] < 18:
            return Verdict.UNDECIDED, f"{name} has too few errors from 20 dB up to show its slope."
        steepest[name] = stretches[:, 1].max()
    far = [name for name, slope in steepest.items() if slope < PRINTED_BOUNDS[name] - 1]
    slopes = listing(f"{slope:.1f} for {name}" for name, slope in steepest.items())
    exceptions = f" For {listing(far)} that is more than 1 below the bound." if far else ""
    return holds(len(far) < len(steepest), fully=not far), f"The steepest slope over 4 dB is {slopes}.{exceptions}"


def _all_better(curves: dict[str, BerCurve], pairs: list[tuple[str, str]]) -> Judgement:
    """Compare each pair at the highest SNR at which their intervals are apart."""
    outcomes, ties = [], []
    rates: dict[float, dict[str, str]] = {}
    for names in pairs:
        ours, theirs = pick(curves, *names)
        lead = (ours.ber_high < theirs.ber_low).astype(int) - (theirs.ber_high < ours.ber_low)
        if len(apart := np.flatnonzero(lead * (ours.snr_db >= _LOWEST_TELLING_SNR_DB))):
            outcomes.append(int(lead[apart[-1]]))
            rates.setdefault(ours.snr_db[apart[-1]], {}).update({n: error_rate(curves[n], apart[-1]) for n in names})
        else:
            outcomes.append(0)
            ties.append(f"{listing(names)} are not told apart from {_LOWEST_TELLING_SNR_DB} dB up.")
    found = [
        f"At {snr:g} dB, the error rate is {listing(f'{rate} for {name}' for name, rate in by_name.items())}."
        for snr, by_name in rates.items()
    ]
    return from_comparisons(outcomes), " ".join(found + ties)


@claim("Fig. 1(a)", "VOCDM(2,6) and VOCDM(4,3) have lower error rates than OCDM, and OCDM than SC.")
def better_than_the_ends(curves: dict[str, BerCurve]) -> Judgement:
    return _all_better(curves, [*((name, "OCDM") for name in _FEATURED), ("OCDM", "SC")])


@claim("Fig. 1(b)", "The best OTFS shape is (2,6).")
def best_otfs(curves: dict[str, BerCurve]) -> Judgement:
    return _all_better(curves, [("OTFS(2,6)", str(OTFS(M, N))) for M, N in shapes(12) if M != 2])


@claim("Fig. 1(b)", "VOCDM(2,6) and VOCDM(4,3) have lower error rates than OTFS(2,6).")
def better_than_otfs(curves: dict[str, BerCurve]) -> Judgement:
    return _all_better(curves, [(name, "OTFS(2,6)") for name in _FEATURED])
