"""Claims of the paper's Section III that enumeration settles."""

import numpy as np

from vocdm.analysis.diversity.patterns import differences
from vocdm.analysis.error_rates.curve import BerCurve
from vocdm.analysis.error_rates.pairwise import error_rank, pairwise_error
from vocdm.companion.claims.diversity import PRINTED_BOUNDS
from vocdm.companion.claims.verdicts import Judgement, NotTested, Verdict, claim, holds, pick
from vocdm.companion.survey import Diversity
from vocdm.model.channel import BEMChannel
from vocdm.model.effective import diversity_bound
from vocdm.presentation.text import listing, percent


@claim("Section III", "Without precoding, VOCDM cannot reach the full diversity ρ.", general=True)
def no_full_diversity(shapes: list[Diversity], channel: BEMChannel) -> Judgement:
    if channel.L == 0 or channel.rho > shapes[0].waveform.K:
        raise NotTested("The claim assumes a delay spread and K ≥ ρ.")
    orders = listing(f"{shape} for {shape.waveform}" for shape in shapes)
    return holds(
        all(shape.order < channel.rho for shape in shapes)
    ), f"Against ρ = {channel.rho}, the order is {orders}."


@claim("Proposition 2", "For any data, the diversity is at most |O|.", general=True)
def proposition_2(shapes: list[Diversity], channel: BEMChannel) -> Judgement:
    is_bounded = [
        (
            max(shape.spectrum.data_counts)
            if shape.spectrum
            else error_rank(shape.waveform, channel, np.eye(shape.waveform.K)[0])
        )
        <= diversity_bound(shape.waveform, channel)
        for shape in shapes
    ]
    others = sum(not shape.spectrum for shape in shapes)
    method = f"For {others} of them we check the proof's one-symbol error." if others else "We check every data vector."
    return holds(all(is_bounded)), f"It holds for {sum(is_bounded)} of {len(shapes)} shapes. {method}"


@claim("Section III, on Fig. 1(a)", "For most data, the diversity equals the bound |O|.")
def most_data_reach_the_bound(found: dict[str, Diversity], channel: BEMChannel) -> Judgement:
    shares = {
        str(shape.waveform): counts.get(diversity_bound(shape.waveform, channel), 0) / sum(counts.values())
        for shape in pick(found, *PRINTED_BOUNDS)
        if shape.spectrum and (counts := shape.spectrum.data_counts)
    }
    if min(shares.values(), default=1) > 0.5 and len(shares) < len(PRINTED_BOUNDS):
        return Verdict.UNDECIDED, "This run did not enumerate all four of the paper's shapes."
    listed = listing(f"{percent(share)} for {name}" for name, share in shares.items())
    return holds(min(shares.values()) > 0.5), f"The share of all data vectors that reach the bound is {listed}."


@claim("Section III", "The error ε·1 is too rare to dominate at finite SNR, so the loss of diversity stays hidden.")
def constant_error_is_rare(curves: dict[str, BerCurve], lower_bounds: dict[str, float]) -> Judgement:
    """``lower_bounds`` are the single-error bounds at each curve's last SNR."""
    names, reasons, shares, excesses = ("VOCDM(2,6)", "VOCDM(4,3)"), [], [], []
    for name, curve in zip(names, pick(curves, *names), strict=True):
        if curve.trusted is None or not curve.trusted[-1]:
            return Verdict.UNDECIDED, f"The last estimate for {name} rests on too few samples."
        alphabet, errors = curve.constellation, differences(curve.constellation)
        constant = np.outer(errors.values[1:], np.ones(curve.waveform.K))
        peps = pairwise_error(curve.waveform, curve.channel, constant, curve.snr_db[-1]).exact[:, 0]
        weights = errors.shares[1:] ** curve.waveform.K * errors.flips[1:] / alphabet.bits_per_symbol
        shares.append(weights @ peps / curve.ber[-1])
        excesses.append(curve.ber[-1] / lower_bounds[name])
        reasons.append(
            f"For {name} at {curve.snr_db[-1]:g} dB, ε·1 causes at most {percent(shares[-1])} of the bit errors, "
            f"and the error rate is {float(f'{excesses[-1]:.2g}'):,.0f} times the single-error bound."
        )
    is_hidden = max(excesses) < 10
    ending = "" if is_hidden else " Other rank-deficient errors are more likely than ε·1, and bring the loss forward."
    return holds(max(shares) < 0.5, fully=is_hidden), " ".join(reasons) + ending


@claim("Section III, on Fig. 1(b)", "AFDM reaches the full diversity.")
def afdm_is_full(found: dict[str, Diversity], channel: BEMChannel) -> Judgement:
    (afdm,) = pick(found, "AFDM")
    if afdm.spectrum:
        patterns = sum(afdm.spectrum.pattern_counts.values())
        return holds(afdm.order == channel.rho), f"The least rank over all {patterns:,} error patterns is {afdm.order}."
    verdict = Verdict.UNDECIDED if afdm.order == channel.rho else Verdict.NOT_REPRODUCED
    return verdict, f"This run did not enumerate AFDM. The least rank in a partial search is {afdm.order}."
