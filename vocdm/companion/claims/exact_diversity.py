"""Claims of the paper's Section III that enumeration settles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.diversity.error_matrices import error_rank
from vocdm.analysis.diversity.error_patterns import differences
from vocdm.analysis.diversity.spectrum import DiversitySpectrum
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.pairwise import pairwise_error
from vocdm.companion.claims.diversity import PRINTED_BOUNDS
from vocdm.companion.claims.verdicts import Judgement, NotTested, Verdict, claim, holds, pick
from vocdm.model.bem import BEMChannel
from vocdm.model.effective import diversity_bound
from vocdm.model.waveforms import Waveform
from vocdm.presentation.spectra_tables import order
from vocdm.presentation.text import listing, percent


@dataclass(frozen=True)
class Diversity:
    """``order`` is exact if there is a ``spectrum``, and an upper bound if not."""

    waveform: Waveform
    order: int
    witnesses: dict[int, Array]
    spectrum: DiversitySpectrum | None

    def __str__(self) -> str:
        return f"{self.order}" if self.spectrum else f"≤ {self.order}"


def surveyed(found: dict[str, Any]) -> dict[str, Diversity]:
    """Put spectra and searches into the form that these claims take."""
    return {
        name: Diversity(r.waveform, order(r)[0], r.witnesses, r if order(r)[1] == "enumerated" else None)
        for name, r in found.items()
    }


@claim(
    "Section III",
    "VOCDM cannot enable the maximum diversity without precoding",
    "With echoes, and K ≥ ρ, no unrotated shape reaches the full diversity ρ.",
    general=True,
)
def no_full_diversity(shapes: list[Diversity], channel: BEMChannel) -> Judgement:
    if channel.L == 0 or channel.rho > shapes[0].waveform.K or not channel.has_power.all():
        raise NotTested("The claim assumes echoes, K ≥ ρ and a covariance of full rank.")
    orders = listing(f"{shape} for {shape.waveform}" for shape in shapes)
    falls_short = all(shape.order < channel.rho for shape in shapes)
    return holds(falls_short), f"Against ρ = {channel.rho}, the order is {orders}."


@claim(
    "Proposition 2",
    "the data-dependent diversity of VOCDM is upper bounded by G_d(s) ≤ |O(L, Q, M, N)|",
    "For any data, the diversity is at most |O|.",
    general=True,
)
def proposition_2(shapes: list[Diversity], channel: BEMChannel) -> Judgement:
    def highest_order(shape: Diversity) -> Any:
        if shape.spectrum:
            return max(shape.spectrum.data_counts)
        return error_rank(shape.waveform, channel, np.eye(shape.waveform.K)[0])

    is_bounded = [highest_order(shape) <= diversity_bound(shape.waveform, channel) for shape in shapes]
    others = sum(not shape.spectrum for shape in shapes)
    method = f"For {others} of them we check the proof's one-symbol error." if others else "We check every data vector."
    return holds(all(is_bounded)), f"It holds for {sum(is_bounded)} of {len(shapes)} shapes. {method}"


@claim(
    "Section III, on Fig. 1(a)",
    "It implies that G_d(s) = |O(L, Q, M, N)| for most data realizations",
    "For the four shapes of that figure, over half of the data vectors reach the bound.",
)
def most_data_reach_the_bound(found: dict[str, Diversity], channel: BEMChannel) -> Judgement:
    shares = {
        str(shape.waveform): counts.get(diversity_bound(shape.waveform, channel), 0) / sum(counts.values())
        for shape in pick(found, *PRINTED_BOUNDS)
        if shape.spectrum and (counts := shape.spectrum.data_counts)
    }
    if min(shares.values(), default=1) > 0.5 and len(shares) < len(PRINTED_BOUNDS):
        return Verdict.UNDECIDED, "This run did not enumerate all four of the paper's shapes."
    listed = listing(f"{percent(share)} for {name}" for name, share in shares.items())
    return holds(min(shares.values()) > 0.5), f"The share of data that reach the bound is {listed}."


@claim(
    "Section III",
    "The probability of such data realizations is too low to make the error e_0 dominate in the finite SNR region",
    "The error ε·1, with the errors that symmetry makes just as likely, causes under a tenth of the bit errors "
    "wherever the error rate is above 10⁻¹².",
)
def constant_error_is_rare(curves: dict[str, BerCurve], *_: object) -> Judgement:
    """Those errors turn by j, −1 or −j from each symbol to the next. Any one of the four has at most a quarter."""
    reasons = []
    worst = 0.0
    for curve in pick(curves, "VOCDM(2,6)", "VOCDM(4,3)"):
        alphabet = curve.constellation
        errors = differences(alphabet)
        K = curve.waveform.K
        ramps = 1j ** np.outer(list(errors.turned), np.arange(K))
        peps = pairwise_error(curve.waveform, curve.channel, errors.values[1:, None, None] * ramps, curve.snr_db).exact
        weights = errors.shares[1:] ** K * errors.flips[1:] / alphabet.bits_per_symbol
        # A sum of pairwise probabilities bounds what these errors contribute, and can pass the whole rate.
        shares = np.minimum(weights @ peps.sum(axis=1) / np.maximum(curve.ber, 1e-300), 1)
        is_finite = np.asarray(curve.trusted) & (curve.ber > 1e-12)
        if not is_finite.any():
            return Verdict.UNDECIDED, f"The estimates for {curve.waveform} rest on too few samples."
        worst = max(worst, shares[is_finite].max())
        reasons.append(
            f"For {curve.waveform} they cause at most {percent(shares[is_finite].max())} up to "
            f"{curve.snr_db[is_finite].max():g} dB, and {percent(shares[-1])} at {curve.snr_db[-1]:g} dB."
        )
    return holds(worst < 0.1), " ".join(reasons)


@claim(
    "Section III, on Fig. 1(b)",
    "With the appropriate modulation parameters, AFDM achieves the maximum diversity in the high SNR region",
    "With our choice of its parameters, AFDM has the full diversity.",
)
def afdm_is_full(found: dict[str, Diversity], channel: BEMChannel) -> Judgement:
    (afdm,) = pick(found, "AFDM")
    if afdm.spectrum:
        patterns = sum(afdm.spectrum.pattern_counts.values())
        return holds(afdm.order == channel.rho), f"The least rank over all {patterns:,} error patterns is {afdm.order}."
    verdict = Verdict.UNDECIDED if afdm.order == channel.rho else Verdict.NOT_REPRODUCED
    return verdict, f"This run did not enumerate AFDM. The least rank in a partial search is {afdm.order}."


@claim(
    "Section I",
    "it has been proved that the asymptotic diversity order of the uncoded OTFS systems is one",
    "Unrotated OTFS has the order 1, or at least stays far below the full one.",
)
def otfs_falls_short(found: dict[str, Diversity], channel: BEMChannel) -> Judgement:
    highest = max(shape.order for shape in pick(found, "OTFS(2,6)", "OTFS(3,4)", "OTFS(4,3)"))
    reasons = f"Its order is at most {highest} of {channel.rho}. That proof assumes ideal pulses, unlike this model."
    return holds(2 * highest < channel.rho, fully=highest == 1), reasons


ON_THE_SHAPES = (no_full_diversity, proposition_2)
