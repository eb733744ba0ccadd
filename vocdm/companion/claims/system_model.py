"""Claims of the paper's Section II and its first two appendices."""

from itertools import product

import numpy as np

from vocdm.companion.claims.verdicts import Judgement, claim, holds
from vocdm.model.bem import BEMChannel
from vocdm.model.effective import diversity_bound
from vocdm.model.waveforms import OCDM, SC, VOCDM
from vocdm.presentation.text import scientific

ROUNDING = 1e-10


def _within_rounding(misfit: float, what: str) -> Judgement:
    return holds(misfit < ROUNDING), f"{what} differ by at most {scientific(misfit, 1)}."


@claim(
    "Section II-A",
    "the VOCDM modulation is a tradeoff between the single carrier (SC) and OCDM modulations",
    "VOCDM is a unitary modulation, with SC and OCDM as its two ends.",
    general=True,
)
def modulation(misfit: float) -> Judgement:
    return _within_rounding(misfit, "For every shape, the FFT form and the definition, and UᴴU and I,")


@claim(
    "Section II-B",
    "The received k-th sample is given by r_k = Σ h(l, k) u_mod(k−l, K) + v_k",
    "With a cyclic prefix, the channel acts on a block as the matrix H.",
    general=True,
)
def prefix(misfit: float) -> Judgement:
    return _within_rounding(misfit, "The time-varying convolution and the product Hu")


@claim(
    "Section II-C and Appendix A",
    "the channel coefficient h_l,q is carried on the o_l,q-th sub-diagonal",
    "The effective channel has the stated closed form.",
    general=True,
)
def closed_form(misfit: float) -> Judgement:
    return _within_rounding(misfit, "For every shape, the closed form and the matrix product")


def sweep() -> list[dict[str, int]]:
    """Count the diagonals for all M and N up to 12, and all L and Q up to 4 that fit the block."""
    channels = [BEMChannel(L, Q) for L, Q in product(range(5), repeat=2)]
    return [
        {"Q": c.Q, "meets_condition": M > c.L and N > 2 * c.Q, "is_full": diversity_bound(VOCDM(M, N), c) == c.rho}
        for c, M, N in product(channels, range(1, 13), range(1, 13))
        if c.L < M * N
    ]


@claim(
    "Proposition 1",
    "When the VOCDM parameters M and N simultaneously satisfy M ≥ L+1 and N ≥ 2Q+1, we achieve |O(L, Q, M, N)| = ρ",
    "If M ≥ L + 1 and N ≥ 2Q + 1, each coefficient has a diagonal to itself.",
    general=True,
)
def proposition_1(cases: list[dict[str, int]]) -> Judgement:
    full = [case["is_full"] for case in cases if case["meets_condition"]]
    return holds(all(full)), f"It holds in {sum(full):,} of the {len(full):,} such cases tried."


@claim(
    "Section III",
    "for SC and OCDM is given by L+1 and L+2Q+1, respectively",
    "With K ≥ ρ, |O| is L + 1 for SC and L + 2Q + 1 for OCDM.",
    general=True,
)
def ends_of_the_family(K: int) -> Judgement:
    channels = [BEMChannel(L, Q) for L, Q in product(range(5), repeat=2) if (L + 1) * (2 * Q + 1) <= K]
    agree = [[diversity_bound(w, c) for w in (SC(K), OCDM(K))] == [c.L + 1, c.L + 2 * c.Q + 1] for c in channels]
    return holds(np.all(agree)), f"It holds for {sum(agree)} of the {len(agree)} channels tried at K = {K}."
