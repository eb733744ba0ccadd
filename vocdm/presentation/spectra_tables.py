"""Diversity orders and error patterns as tables."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.diversity.error_patterns import differences
from vocdm.analysis.diversity.search import DiversityUpperBound
from vocdm.analysis.diversity.spectrum import DiversitySpectrum
from vocdm.analysis.diversity.theorem import rotated_order
from vocdm.analysis.error_rates.pairwise import pairwise_error
from vocdm.model.constellations import Constellation
from vocdm.presentation import text
from vocdm.presentation.names import names

Found: TypeAlias = DiversitySpectrum | DiversityUpperBound


def order(result: Any) -> tuple[int, str]:
    """Return the diversity order, and how it is known. A search alone gives only an upper bound."""
    if isinstance(result, DiversitySpectrum):
        return result.order, "enumerated"
    proved = rotated_order(result.waveform, result.channel, result.constellation)
    return (result.upper_bound, "bounded") if proved is None else (proved, "theorem")


def order_as_text(result: Found) -> str:
    value, status = order(result)
    return f"≤ {value}" if status == "bounded" else str(value)


def orders(found: dict[str, Found]) -> list[dict[str, Any]]:
    """One row for each waveform, with the number of patterns of each rank short of the highest met."""
    counts = {name: getattr(result, "pattern_counts", {}) for name, result in found.items()}
    ranks = sorted({rank for each in counts.values() for rank in each})[:-1]
    return [
        {"waveform": name, "diversity": order_as_text(found[name]), "status": order(found[name])[1]}
        | {f"rank {rank}": counts[name].get(rank, 0) if counts[name] else None for rank in ranks}
        for name in sorted(found, key=lambda name: -order(found[name])[0])
    ]


def caption(spectra: dict[str, DiversitySpectrum]) -> str:
    words = "Diversity orders, highest first."
    if not spectra:
        return words
    zero, nonzero = np.transpose([spectrum.gap for spectrum in spectra.values()])
    patterns = sum(next(iter(spectra.values())).pattern_counts.values())
    return (
        f"{words} A column for a rank counts those of the {text.scientific(patterns)} error patterns that have it. "
        f"Every singular value taken for zero is at most {text.scientific(zero.max(), 1)}, and every other is at "
        f"least {text.scientific(nonzero.min())}."
    )


def at_bound(counts: dict[Any, dict[int, int]], bounds: Sequence[int]) -> str:
    """Say for which waveforms most data vectors have the diversity of the bound."""
    pairs = zip(counts.items(), bounds, strict=True)
    most = [waveform for (waveform, each), bound in pairs if 2 * each.get(bound, 0) > sum(each.values())]
    only = " only" * (0 < len(most) < len(counts))
    return f"Most data reach the bound, which is framed, for {text.listing(most) or 'none of these'}{only}."


def data_counts(spectra: Sequence[DiversitySpectrum]) -> list[dict[str, Any]]:
    return [
        {"waveform": spectrum.waveform, "diversity": diversity, "data_vectors": count}
        for spectrum in spectra
        for diversity, count in spectrum.data_counts.items()
    ]


def admitting_share(e: Array, alphabet: Constellation) -> float:
    """Return the share of data vectors s for which s − e is a data vector too."""
    errors = differences(alphabet)
    return float(errors.shares[np.abs(e[:, None] - errors.values).argmin(axis=1)].prod())


def by_name(results: Iterable[Found]) -> dict[str, Found]:
    """File the results under names that tell their waveforms apart. Of two for one waveform, the first stays."""
    results = list(results)
    named: dict[str, Found] = {}
    for name, result in zip(names(results, with_settings=False), results, strict=True):
        named.setdefault(name, result)
    return named


def lightest(result: Any, bound: int, snr_db: float | None = None) -> list[dict[str, Any]]:
    """One row for the lightest pattern of each rank up to the bound, with its chance at an SNR if one is given."""
    rows = []
    for rank, e in sorted(result.witnesses.items()):
        share = admitting_share(e, result.constellation)
        row = {
            "shape": result.waveform,
            "diversity bound": bound,
            "rank": rank,
            "wrong symbols": np.count_nonzero(e),
            "share of data": share,
        }
        if snr_db is not None:
            row[f"chance at {snr_db:g} dB"] = (
                share * pairwise_error(result.waveform, result.channel, e, snr_db).exact[0]
            )
        rows += [row] * (rank <= bound)
    return rows


def patterns(results: Sequence[Any]) -> str:
    lines = [
        f"- {result.waveform}, rank {rank}: {text.vector(e / result.constellation.minimum_distance)}"
        for result in results
        for rank, e in sorted(result.witnesses.items())
    ]
    return text.fold_out("The patterns, in units of the distance between neighbouring symbols", "\n".join(lines))
