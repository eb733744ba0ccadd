"""The tables of the races in the notebooks of release 1.2."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.analysis.error_rates.curve import raised
from vocdm.model.channel import Channel
from vocdm.model.constellations import constellation
from vocdm.model.frame import Frame
from vocdm.model.waveforms import Waveform
from vocdm.presentation.ber_tables import gap, is_ahead, lead, needed
from vocdm.presentation.names import names
from vocdm.presentation.text import escape, listing

__all__ = ["gap", "is_ahead", "lead", "needed", "raised"]

T = TypeVar("T")
Row = dict[str, Any]
SCORES = ("equal SNR (dB)", "same amplifier (dB)")


def are_tied(one: Any, other: Any) -> bool:
    """Whether their intervals overlap. An open interval ties with nobody."""
    is_measured = bool(one and other and np.isfinite([*one, *other]).all())
    return is_measured and not is_ahead(one, other) and not is_ahead(other, one)


def leaders(snrs: Mapping[T, Any]) -> list[T]:
    """Return the contestant that needs the least SNR, and then those whose intervals overlap its own."""
    ranked = sorted(snrs, key=lambda key: snrs[key][0])
    return [key for key in ranked if np.isfinite(snrs[key][0]) and not is_ahead(snrs[ranked[0]], snrs[key])]


def span(values: Iterable[float]) -> str:
    """
    >>> span([0.52, 1.04]), span([-0.2, 0.01]), span([0.31, 0.33])
    ('0.5 to 1.0', '−0.2 to 0.0', '0.3')
    """
    values = list(values)
    ends = dict.fromkeys(f"{round(end, 1) + 0.0:.1f}".replace("-", "−") for end in (min(values), max(values)))
    return " to ".join(ends)


def titles(waveforms: Sequence[Waveform]) -> list[str]:
    return names(waveforms, with_settings=False)


def map_rows(cells: Mapping[tuple[float, float, int], Sequence[Any]], contestants: Sequence[str]) -> list[Row]:
    """Take each contestant's measured options (frame, symbols, SNR, back-off), and keep the best for each score."""
    rows = []
    for (doppler, bits, index), options in cells.items():
        row: Row = {"Doppler (Hz)": doppler, "bits a sample": bits, "contestant": contestants[index]}
        for heading, is_charged in zip(SCORES, (False, True), strict=True):
            scored = {
                f"{frame}, {constellation(symbols)}": raised(snr, backoff * is_charged)
                for frame, symbols, snr, backoff in options
            }
            choice = min(scored, key=lambda name: scored[name].snr_db)
            row[heading] = scored[choice]
            row[heading.replace(" (dB)", ": choice")] = choice
        rows.append(row)
    return rows


def with_room_for_guards(waveforms: Iterable[Waveform], channel: Channel) -> list[Frame]:
    frames = []
    for waveform in waveforms:
        with suppress(ValueError):
            frames.append(Frame(waveform).with_embedded_pilot(channel))
    return frames


def pilot_losses(results: Iterable[tuple[Any, ...]]) -> list[Row]:
    """Take each frame, its choices, its SNRs (with no pilots, a known channel, an estimated one) and its back-off."""
    return [
        {
            "frame": frame,
            "choice": f"{pattern}, {constellation(symbols)}",
            "no pilots (dB)": bare,
            "overhead (dB)": gap(bare, told),
            "estimation (dB)": gap(told, estimated),
            "with pilots (dB)": estimated,
            "back-off (dB)": backoff,
            "same amplifier (dB)": raised(estimated, backoff),
        }
        for frame, pattern, symbols, bare, told, estimated, backoff in results
    ]


def pilot_trials(trials: Iterable[tuple[Frame, str, BlerCurve, float]]) -> list[Row]:
    """Take each frame, a pattern, the one point on which that was tried, and its back-off."""
    return [
        {
            "frame": frame,
            "pattern": pattern,
            "symbols": trial.constellation,
            "data symbols": trial.frame.data_symbols,
            "protected share": trial.frame.protected_share,
            "back-off (dB)": backoff,
            "SNR (dB)": trial.snr_db[0],
            "frames": trial.frames[0],
            "lost frames": trial.frame_errors[0],
        }
        for frame, pattern, trial, backoff in trials
    ]


def ranking(candidates: Sequence[Any], snrs: Sequence[Any], backoffs: Sequence[float]) -> list[Row]:
    """Sort the candidates by SNR plus back-off. Of the pilot patterns of one frame, only the best stays."""
    rows = [
        {"waveform": each, "SNR needed (dB)": raised(snr, 0), "back-off (dB)": cost, SCORES[1]: raised(snr, cost)}
        for each, snr, cost in zip(candidates, snrs, backoffs, strict=True)
        if snr[1] < np.inf  # else the candidate could not be sent at all
    ]
    best: dict[Any, Row] = {}
    for row in sorted(rows, key=lambda row: (row[SCORES[1]].snr_db, row["back-off (dB)"])):
        candidate = row["waveform"]
        best.setdefault(candidate.waveform if isinstance(candidate, Frame) else candidate, row)
    return list(best.values())


def with_rates(rows: list[Row], rates: dict[Any, Row]) -> list[Row]:
    """Add each waveform's error rates, under the headings and in the order that readers of ``ranking.csv`` rely on."""
    headings = ["waveform", "BER, paper's model", "BER, this link", "matched-filter bound", "back-off (dB)"]
    return [dict.fromkeys([*headings, "BER, same amplifier"]) | row | rates.get(row["waveform"], {}) for row in rows]


def recommendation(rows: list[Row], target: str) -> str:
    """Name the winner of a :func:`ranking`. Among those that tie, it has the least back-off."""
    named = dict(zip(titles([row["waveform"] for row in rows]), rows, strict=True))
    totals = {name: row[SCORES[1]] for name, row in named.items()}
    if not (tied := leaders(totals)):
        return f"**No candidate reaches {target}.** Try a higher error rate, fewer bits or more pilots."
    choice = min(tied, key=lambda name: named[name]["back-off (dB)"])
    others = [name for name in tied if name != choice]
    words = f"**For {target} on this link, take {escape(choice)}.**"
    if others:
        words += f" It ties with {escape(listing(others))}, and none of those needs less back-off."
    if behind := [name for name in totals if name not in tied and np.isfinite(totals[name].snr_db)]:
        words += f" Next comes {escape(behind[0])}, {lead(totals[choice], totals[behind[0]]):.1f} dB behind."
    return words
