"""Claims of the paper's Section III that simulation and single error patterns can test."""

import numpy as np
from scipy.linalg import sqrtm

from vocdm._checks import Array
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.pairwise import PairwiseError
from vocdm.companion.claims.verdicts import Judgement, Verdict, claim, from_comparisons, holds, pick
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import white_gaussian
from vocdm.model.effective import diversity_bound
from vocdm.model.waveforms import OTFS, VOCDM, shapes
from vocdm.presentation.ber_tables import local_slopes
from vocdm.presentation.text import error_rate, listing, percent

PRINTED_BOUNDS = {"SC": 2, "OCDM": 4, "VOCDM(2,6)": 6, "VOCDM(4,3)": 6}
_FEATURED = ("VOCDM(2,6)", "VOCDM(4,3)")
_LOWEST_TELLING_SNR_DB = 14  # the paper's comparisons are about diversity, which low SNRs do not show


@claim(
    "Section III",
    "we obtain an upper bound for the ergodic PEP",
    "The pairwise error probability lies under the two stated bounds.",
    general=True,
)
def pep_bounds(curves: list[PairwiseError]) -> Judgement:
    exact, chernoff, high_snr = np.concatenate(curves, axis=-1)
    is_ordered = (exact <= chernoff).all() and (chernoff <= high_snr * (1 + 1e-12)).all()
    return holds(is_ordered), f"The exact value is at most {np.max(exact / chernoff):.2f} times the tighter bound."


@claim(
    "Section III",
    "Let us decompose R_h = BᴴB. Thus, the vector h can be decomposed as h = B h̄",
    "There is a B with R = BᴴB for which the channel is B times a white vector.",
    general=True,
)
def covariance_root(channel: BEMChannel | None = None) -> Judgement:
    """Draw the paper's h = B h̄ and the simulator's h, and compare the covariance of each with R."""
    channel = channel or BEMChannel(1, 0, [[1, 0.5j], [-0.5j, 1]])
    R = channel.covariance
    draws = 100_000
    white = white_gaussian((draws, channel.rho), np.random.default_rng(0))

    def misfit(h: Array) -> float:
        return float(np.abs(h.T @ h.conj() / draws - R).max() / np.abs(R).max())

    hermitian, cholesky = (misfit(white @ B.T) for B in (sqrtm(R), np.linalg.cholesky(R, upper=True)))
    simulated = misfit(channel.sample(draws, 1))
    return holds(max(hermitian, simulated) < 5 / np.sqrt(draws)), (
        f"For the Hermitian square root, {draws:,} draws of two correlated coefficients miss R by "
        f"{percent(hermitian)}, and our simulator's by {percent(simulated)}. The Cholesky factor will not do: it "
        f"misses by {percent(cholesky)}."
    )


@claim(
    "Section III",
    "is upper bounded by |O(L, Q, M, N)| = 2, 4, 6, and 6, accordingly",
    "|O| is 2, 4, 6 and 6 for SC, OCDM, VOCDM(2,6) and VOCDM(4,3).",
)
def printed_bounds(K: int, channel: BEMChannel) -> Judgement:
    found = pick({str(VOCDM(M, N)): diversity_bound(VOCDM(M, N), channel) for M, N in shapes(K)}, *PRINTED_BOUNDS)
    return holds(found == list(PRINTED_BOUNDS.values())), f"We count {listing(found)}."


@claim(
    "Fig. 1(a)",
    "the observed diversity of the tested VOCDM schemes almost approach their respective upper bound in the "
    "finite SNR region",
    "Somewhere along each curve, the slope comes within 1 of the bound |O|.",
)
def slopes_near_bounds(curves: dict[str, BerCurve]) -> Judgement:
    steepest = {}
    for name, curve in zip(PRINTED_BOUNDS, pick(curves, *PRINTED_BOUNDS), strict=True):
        if not len(stretches := local_slopes(curve)) or stretches[-1, 0] < 18:
            return Verdict.UNDECIDED, f"{name} has too few errors from 20 dB up to show its slope."
        steepest[name] = stretches[:, 1].max()
    far = [name for name, slope in steepest.items() if slope < PRINTED_BOUNDS[name] - 1]
    slopes = listing(f"{slope:.1f} for {name}" for name, slope in steepest.items())
    exceptions = f" For {listing(far)} that falls short." if far else ""
    return holds(len(far) < len(steepest), fully=not far), f"The steepest slope over 4 dB is {slopes}.{exceptions}"


def _all_better(curves: dict[str, BerCurve], pairs: list[tuple[str, str]]) -> Judgement:
    """Compare each pair at the highest SNR at which their intervals are apart."""
    outcomes = []
    ties = []
    rates: dict[float, dict[str, str]] = {}
    for names in pairs:
        ours, theirs = pick(curves, *names)
        n = min(len(ours.ber), len(theirs.ber))  # a target_ber ends curves at different SNRs
        lead = (ours.ber_high[:n] < theirs.ber_low[:n]).astype(int) - (theirs.ber_high[:n] < ours.ber_low[:n])
        lead *= ours.snr_db[:n] == theirs.snr_db[:n]
        if len(apart := np.flatnonzero(lead * (ours.snr_db[:n] >= _LOWEST_TELLING_SNR_DB))):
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


@claim(
    "Fig. 1(a)",
    "SC and OCDM are sub-optimal under doubly selective channels",
    "At high SNR, VOCDM(2,6) and VOCDM(4,3) have lower error rates than SC and OCDM.",
)
def better_than_the_ends(curves: dict[str, BerCurve]) -> Judgement:
    return _all_better(curves, [(name, end) for name in _FEATURED for end in ("OCDM", "SC")])


@claim(
    "Fig. 1(b)",
    "Among all tested OTFS schemes, the best configuration is given by (M, N) = (2, 6)",
    "At high SNR, no other OTFS shape has a lower error rate than (2,6).",
)
def best_otfs(curves: dict[str, BerCurve]) -> Judgement:
    others = [str(OTFS(M, N)) if N > 1 else "SC" for M, N in shapes(12) if M != 2]  # OTFS(12,1) is SC
    verdict, reasons = _all_better(curves, [("OTFS(2,6)", other) for other in others])
    if verdict == Verdict.NOT_REPRODUCED:
        return Verdict.QUALIFIED, f"{reasons} The paper's text does not say which shapes it tested."
    return verdict, reasons


@claim(
    "Fig. 1(b)",
    "it performs worse than the VOCDM schemes with parameters (2, 6) and (4, 3)",
    "At high SNR, VOCDM(2,6) and VOCDM(4,3) have lower error rates than OTFS(2,6).",
)
def better_than_otfs(curves: dict[str, BerCurve]) -> Judgement:
    return _all_better(curves, [(name, "OTFS(2,6)") for name in _FEATURED])


ON_THE_CURVES = (slopes_near_bounds, better_than_the_ends, best_otfs, better_than_otfs)
