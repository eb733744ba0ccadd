"""Which (M, N) to choose for a channel."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

from vocdm import _checks
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.simulation import simulate_ber
from vocdm.analysis.papr import overall_papr
from vocdm.model.bem import BEMChannel, orders_from_spreads
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.effective import diversity_bound, paths_by_diagonal
from vocdm.model.subclasses import is_built_in
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import VOCDM, Rotated, Waveform, check_link, shapes


@dataclass(frozen=True, eq=False)
class RankedShape:
    """One row of :func:`rank_shapes`.

    ``curve`` has the one simulated point, and ``papr`` is the overall PAPR (linear). A shape ``is_efficient``
    unless another has a PAPR that is no higher and an error rate that is lower beyond both intervals.
    ``diversity_bound`` is None unless the channel is the paper's.
    """

    M: int
    N: int
    waveform: Waveform
    diversity_bound: int | None
    curve: BerCurve
    papr: float
    is_efficient: bool


def rank_shapes(
    K: int, channel: Channel, constellation: str | Constellation, snr_db: float, **simulation: Any
) -> list[RankedShape]:
    """Rank every VOCDM(M, N) with M·N = K by its simulated BER at one SNR, best first.

    Shapes with the highest diversity bound also enter rotated. Equal error rates, as when none shows an error,
    are ordered by that bound and then by PAPR. On a :class:`TDLChannel`, the bound of the paper's model for the
    same link serves for both. Further keywords go to :func:`simulate_ber`.

    >>> best = rank_shapes(6, BEMChannel(1, 1), "bpsk", 12, n_jobs=1)[0]
    >>> best.M, best.N
    (2, 3)
    """
    snr_db = _checks.number("snr_db", snr_db)
    family = [VOCDM(M, N) for M, N in shapes(_checks.integer("K", K, 1))]
    channel = check_link(family[0], channel)
    is_papers = is_built_in(channel, BEMChannel)
    bounds = {shape.M: diversity_bound(shape, channel) if is_papers else _promised(shape, channel) for shape in family}
    entries: list[tuple[VOCDM, Waveform]] = [(shape, shape) for shape in family]
    entries += [(shape, Rotated(shape)) for shape in family if bounds[shape.M] == max(bounds.values())]
    curves = [simulate_ber(waveform, channel, constellation, snr_db, **simulation) for _, waveform in entries]
    paprs = [overall_papr(waveform, constellation) for _, waveform in entries]

    def is_beaten(curve: BerCurve, papr: float) -> bool:
        rivals = zip(curves, paprs, strict=True)
        return any(level <= papr * (1 + 1e-9) and rival.ber_high[0] < curve.ber_low[0] for rival, level in rivals)

    rows = [
        RankedShape(
            shape.M, shape.N, waveform, bounds[shape.M] if is_papers else None, curve, papr, not is_beaten(curve, papr)
        )
        for (shape, waveform), curve, papr in zip(entries, curves, paprs, strict=True)
    ]
    return sorted(rows, key=lambda row: (row.curve.ber[0], -bounds[row.M], row.papr))


def _promised(shape: VOCDM, channel: Channel) -> int:
    """Return |O| in the paper's model of a channel that is not the paper's."""
    if isinstance(channel, TDLChannel):
        L, Q = orders_from_spreads(channel.longest_delay, channel.max_doppler, 1 / channel.sampling_rate, shape.K)
    else:
        L, Q = channel.lags[-1], math.ceil(channel.cycles)
    return len(paths_by_diagonal(shape, product(range(L + 1), range(-Q, Q + 1))))
