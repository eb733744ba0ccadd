"""Curves of bit error rates: chosen, joined, compared and tabulated."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.curve import Curve, RequiredSnr, margin_of, raised
from vocdm.analysis.error_rates.ranking import RankedShape
from vocdm.model.bem import BEMChannel
from vocdm.model.effective import diversity_bound
from vocdm.model.subclasses import is_built_in
from vocdm.model.waveforms import OTFS, VOCDM, Waveform
from vocdm.presentation.captions import Row
from vocdm.presentation.names import names, settings_of
from vocdm.presentation.text import decibels, escape, listing


def _by_link(curves: Iterable[BerCurve]) -> dict[str, list[BerCurve]]:
    """Group the curves of one link, under its waveform's name and any settings that the first curve does not share."""
    curves = list(curves)
    usual = set(settings_of(curves[0]).values()) if curves else set()
    groups: dict[str, list[BerCurve]] = {}
    for curve, name in zip(curves, names(curves), strict=True):
        for setting in usual & set(settings_of(curve).values()):
            name = name.replace(f", {setting}", "")
        groups.setdefault(name, []).append(curve)
    return groups


def joined(curves: Iterable[BerCurve]) -> dict[str, BerCurve]:
    """Make one curve for each link. At each SNR it has the trusted point that has the narrowest interval."""
    whole = {}
    for name, group in _by_link(curves).items():
        best: dict[float, tuple[float, BerCurve, int]] = {}
        for curve in group:
            for index, snr in enumerate(curve.snr_db.tolist()):
                width = curve.ber_high[index] / max(curve.ber[index], 1e-300)
                if curve._is_trusted()[index] and width < best.get(snr, (np.inf,))[0]:
                    best[snr] = width, curve, index
        arrays = [field.name for field in fields(BerCurve) if isinstance(getattr(group[0], field.name), np.ndarray)]
        columns = {n: np.array([getattr(best[snr][1], n)[best[snr][2]] for snr in sorted(best)]) for n in arrays}
        whole[name] = replace(group[0], **columns)  # type: ignore[arg-type]
    return whole


def family(curves: Sequence[BerCurve]) -> tuple[list[BerCurve], list[int]]:
    """Return the curves of VOCDM's shapes, or all if there are none, and their bounds |O| if those apply."""
    shapes = [curve for curve in curves if is_built_in(curve.waveform, VOCDM)]
    if not all(is_built_in(curve.channel, BEMChannel) and curve.receiver == "exact ML" for curve in shapes):
        return shapes, []
    return shapes or list(curves), [diversity_bound(curve.waveform, curve.channel) for curve in shapes]


def with_rivals(curves: Sequence[BerCurve]) -> list[BerCurve]:
    """Leave out SC and OCDM if VOCDM has other shapes, and every OTFS shape but OFDM and the best."""
    last = {curve.waveform: (-curve.snr_db[-1], curve.ber_high[-1]) for curve in curves}
    ends, inner, otfs = (
        sorted((w for w in last if is_built_in(w, kind) and (1 in (w.M, w.N)) == is_end), key=last.__getitem__)  # type: ignore[attr-defined]
        for kind, is_end in ((VOCDM, True), (VOCDM, False), (OTFS, False))
    )
    left_out = [*(ends if inner else ends[1:]), *otfs[1:]]
    return [curve for curve in curves if curve.waveform not in left_out]


def slopes(curves: Iterable[BerCurve]) -> dict[Waveform, Array]:
    """Return rows of SNR, decades of BER per 10 dB, and its standard error, for each waveform."""
    return {group[0].waveform: local_slopes(*group) for group in _by_link(curves).values()}


def crossings(curve: BerCurve, rates: Sequence[float]) -> Row:
    return {f"SNR for {rate:.0e}".replace("e-0", "e-"): needed(curve, rate) for rate in rates}


def leads(curves: dict[str, BerCurve], name: str, rate: float) -> dict[str, Any]:
    """Return how many dB less one curve needs than each of the others, with the interval; NaN where unknown."""
    snrs = {each: needed(curve, rate) for each, curve in curves.items()}
    ours = snrs[name]
    unknown = RequiredSnr(np.nan, np.nan, np.nan)
    return {each: (ours and theirs and gap(ours, theirs)) or unknown for each, theirs in snrs.items()}


def lowest(curves: Iterable[BerCurve]) -> str:
    """Name the curves that cannot be told from the lowest, at the highest SNR that all of them have."""
    whole = joined(curves)
    shared = set.intersection(*(set(curve.snr_db) for curve in whole.values()))
    if len(whole) < 2 or not shared:
        return "Bit error rates."
    snr = max(shared)
    ceiling = min(curve.ber_high[curve.snr_db == snr][0] for curve in whole.values())
    best = [escape(name) for name, curve in whole.items() if curve.ber_low[curve.snr_db == snr][0] <= ceiling]
    return f"At {snr:g} dB, {listing(best)} {'has' if len(best) == 1 else 'tie for'} the lowest bit error rate."


def agreement(overlapping: Sequence[Row], link: Any = "") -> str:
    """Say how well the rows of :func:`overlaps` agree."""
    if not overlapping:
        return ""
    apart = max(row["standard errors apart"] for row in overlapping)
    return f"The two methods lie at most {apart} standard errors apart{link and f' ({link})'}."


def last_points(curves: dict[str, BerCurve], rates: Sequence[float] = ()) -> list[Row]:
    """Tabulate each curve at its own highest SNR, best first, and where it crosses these rates."""
    rows = [
        {"waveform": name, "SNR (dB)": curve.snr_db[-1], **_with_interval(curve), **crossings(curve, rates)}
        for name, curve in curves.items()
    ]
    return sorted(rows, key=lambda row: (-row["SNR (dB)"], row["up to"]))


def _with_interval(curve: BerCurve) -> Row:
    return {"BER": curve, "95 % from": curve.ber_low[-1], "up to": curve.ber_high[-1]}


def widest_interval(curve: BerCurve) -> float:
    """Return how far a limit lies from its BER at most, as a share of that BER."""
    reach = np.maximum(curve.ber_high - curve.ber, curve.ber - curve.ber_low)
    return float(np.max(reach / np.maximum(curve.ber, 1e-300)))


def overlaps(curves: Iterable[BerCurve]) -> list[Row]:
    """Compare simulation with importance sampling wherever both saw errors."""
    return [
        {
            "waveform": name,
            "SNR (dB)": simulated.snr_db[i],
            "simulated": simulated.ber[i],
            "importance sampling": weighted.ber[j],
            "standard errors apart": round(
                abs(simulated.ber[i] - weighted.ber[j])
                / np.hypot(simulated.standard_error[i], weighted.standard_error[j]),
                1,
            ),
        }
        for name, (simulated, *others) in _by_link(curves).items()
        for weighted in others
        if simulated.trusted is None and weighted.trusted is not None
        for i, j in np.argwhere(simulated.snr_db[:, None] == weighted.snr_db)
        if simulated.ber[i] and weighted.ber[j]
    ]


def sampling(weighted: Iterable[BerCurve]) -> list[Row]:
    return [
        {
            "waveform": curve.waveform,
            "SNR (dB), highest": curve.snr_db[-1],
            "BER there": curve.ber[-1],
            "largest standard error (%)": 100 * np.max(curve.standard_error / np.maximum(curve.ber, 1e-300)),
            "fewest effective samples": int(np.asarray(curve.effective_sample_size).min()),
            "trusted points": f"{np.asarray(curve.trusted).sum()} of {len(curve.ber)}",
            "dominant errors": "complete" if curve.dominant_errors_complete else "may be missing",
        }
        for curve in weighted
    ]


def ranked(ranking: Sequence[RankedShape]) -> list[Row]:
    return [
        {
            "waveform": row.waveform,
            "diversity bound": row.diversity_bound,
            "SNR (dB)": row.curve.snr_db[0],
            **_with_interval(row.curve),
            "overall PAPR (dB)": decibels(row.papr),
            "efficient": row.is_efficient,
        }
        for row in ranking
    ]


def sound_points(*curves: BerCurve) -> dict[float, tuple[float, float]]:
    """Map each SNR to its BER and relative standard error, from the best of the curves that is within 25 %."""
    points: dict[float, tuple[float, float]] = {}
    for curve in curves:
        rows = np.column_stack([curve.snr_db, curve.ber, curve.standard_error])
        for snr, ber, error in rows[curve._is_trusted()].tolist():
            if error < ber * points.get(snr, (0, 0.25))[1]:
                points[snr] = ber, error / ber
    return dict(sorted(points.items()))


def local_slopes(*curves: BerCurve) -> Array:
    """Return rows of SNR, decades of BER per 10 dB, and its standard error, over stretches of at least 4 dB."""
    points = sound_points(*curves)
    ends: list[float] = []
    for snr in reversed(points):
        if not ends or ends[-1] - snr >= 4:
            ends.append(snr)
    rows = []
    for low, high in pairwise(reversed(ends)):
        scale = 10 / np.log(10) / (high - low)
        first, first_error = points[low]
        last, last_error = points[high]
        rows.append(((low + high) / 2, scale * np.log(first / last), scale * np.hypot(first_error, last_error)))
    return np.array(rows).reshape(-1, 3)


def needed(curve: Curve, rate: float) -> RequiredSnr | None:
    """Return the SNR for the rate, or None if the curve does not cross it."""
    try:
        return curve.snr_at(rate)
    except ValueError:
        return None


def is_ahead(ours: Any, theirs: Any) -> bool:
    """Whether the first needs less SNR, beyond both intervals."""
    return bool(ours and theirs and ours[2] < theirs[1])


def lead(ours: Any, theirs: Any) -> float:
    """Return how many dB less the first needs; NaN if either is unknown."""
    return theirs[0] - ours[0] if ours and theirs else np.nan


def gap(ours: RequiredSnr, theirs: RequiredSnr) -> RequiredSnr | None:
    """Return the :func:`lead` with the interval of a difference, or None unless both reach the rate.

    >>> gap(RequiredSnr(4, 3.7, 4.3), RequiredSnr(6, 5.6, 6.4)).high.round(2).item()
    2.5
    """
    if not np.isfinite([ours.snr_db, theirs.snr_db]).all():
        return None
    margin = np.hypot(margin_of(ours), margin_of(theirs))
    return raised((0, -margin, margin), lead(ours, theirs))
