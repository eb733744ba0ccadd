"""Lists of waveforms as people type them, and the waveforms that they name."""

import re
import unicodedata
from contextlib import suppress
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from vocdm._checks import Array
from vocdm.companion.sources import unknown
from vocdm.model.channel import Channel
from vocdm.model.waveforms import (
    AFDM,
    OCDM,
    OFDM,
    OTFS,
    SC,
    VOCDM,
    MatrixWaveform,
    Rotated,
    Waveform,
    check_waveform,
    shapes,
)

MAX_WAVEFORMS = 24
_SUFFIXES = (".npy", ".mat")
_WHOLE_BLOCK = {"sc": SC, "ocdm": OCDM, "ofdm": OFDM}
_SHAPED = {"vocdm": VOCDM, "otfs": OTFS}


def is_file(item: object) -> bool:
    return isinstance(item, str | PathLike) and str(item).lower().endswith(_SUFFIXES)


def needs_quotes(item: object) -> bool:
    """Whether a file's name holds what would otherwise split a list."""
    return is_file(item) and bool(re.search("[,;]", str(item)))


def read(value: Any) -> list[Any]:
    """Return one plain name or path for each waveform. Waveform objects pass as they are.

    >>> read("VOCDM (2, 6), Rotated OTFS(4,3), mine.npy")
    ['vocdm(2,6)', 'rotated(otfs(4,3))', 'mine.npy']
    """
    pieces: list[str | Waveform] = []
    if isinstance(value, list | tuple | Waveform | PathLike):
        items = value if isinstance(value, list | tuple) else [value]
        for is_whole, run in groupby(items, lambda item: isinstance(item, Waveform) or is_file(item)):
            if is_whole:
                pieces += [item if isinstance(item, Waveform) else str(item) for item in run]
            else:  # YAML cuts [vocdm(2,6)] at the comma, so the pieces are joined again
                pieces += _split(",".join(map(_text, run)))
    else:
        text = _text(value).strip()
        pieces += _split(text[1:-1] if text.startswith("[") and text.endswith("]") else text)
    if not 1 <= len(pieces) <= MAX_WAVEFORMS:
        raise ValueError(f"waveforms must list from 1 to {MAX_WAVEFORMS} waveforms, got {len(pieces)}")
    return [piece if isinstance(piece, Waveform) else _plain_item(piece) for piece in pieces]


def _text(item: object) -> str:
    if isinstance(item, np.ndarray) and item.ndim == 2:
        raise ValueError("waveforms holds a bare matrix; write vocdm.MatrixWaveform(U)")
    if isinstance(item, type):
        raise ValueError(f"waveforms holds the class {item.__name__}; make a waveform of it, as in VOCDM(2, 6)")
    return str(item)


def _plain_item(text: str) -> str:
    if not is_file(text):
        return _plain_name(text)
    if not all(letter.isprintable() or unicodedata.category(letter) == "Zs" for letter in text):
        raise ValueError(f"waveforms holds a control character, in {text!r:.60}")
    return text


def _split(text: str) -> list[str]:
    quoted_or_bare = r"""\s*"[^"]*"\s*(?=[,;]|$)|(?:[^,;]|[,;](?=[\s\d]{1,20}\)))+"""
    pieces = (piece.strip() for piece in re.findall(quoted_or_bare, text))
    return [piece[1:-1] if piece[0] == piece[-1] in "'\"" else piece for piece in pieces if piece]


def _plain_name(text: str) -> str:
    name = "".join(text.lower().split())  # pasted no-break spaces too
    if name.startswith("rotated") and not name[7:].lstrip("(").startswith(("rotated", "auto")):
        inner = name[8:-1] if name[7:8] == "(" and name.endswith(")") else name[7:]
        return f"rotated({_plain_name(inner)})"
    if shaped := re.fullmatch(r"(vocdm|otfs)\((?:m=)?(\d{1,9})[,x×](?:n=)?(\d{1,9})\)", name):
        return f"{shaped[1]}({int(shaped[2])},{int(shaped[3])})"
    if name in (*_WHOLE_BLOCK, "afdm", "auto"):
        return name
    forms = [*_WHOLE_BLOCK, "afdm", "vocdm(M,N)", "otfs(M,N)", "rotated(vocdm(M,N))", "FILE.npy", "FILE.mat", "auto"]
    raise unknown("waveform", text, forms)


def spelt(waveform: Waveform) -> str | None:
    """Return the name that builds this waveform, if there is one."""
    if isinstance(waveform, Rotated) and not waveform._has_default_phases:
        return None
    return _plain_name(str(waveform))


def build(item: str | Waveform, K: int, channel: Channel) -> Waveform:
    if isinstance(item, Waveform):
        check_waveform(item)
        if item.K != K:
            raise ValueError(f"waveform {item} has K = {item.K}, but the parameter K is {K}")
        return item
    if is_file(item):
        try:
            return MatrixWaveform(_load_matrix(Path(item).expanduser(), K), Path(item).name)
        except ValueError as error:
            raise ValueError(f"waveform file {item}: {error}") from None
    kind, _, rest = item.partition("(")
    if kind == "rotated":
        return Rotated(build(rest[:-1], K, channel))
    if kind not in _SHAPED:
        return AFDM.for_channel(K, channel) if kind == "afdm" else _WHOLE_BLOCK[kind](K)
    M, N = map(int, rest[:-1].split(","))
    if M * N != K:
        options = ", ".join(f"({m},{n})" for m, n in shapes(K))
        raise ValueError(f"waveform {item} has M·N = {M * N}, but K = {K}. Change K, or choose from {options}")
    return _SHAPED[kind](M, N)


def _load_matrix(path: Path, K: int) -> Array:
    if not path.is_file():
        raise ValueError("there is no such file")
    try:
        # Both branches learn the shape before they read the data.
        if path.suffix.lower() == ".npy":
            matrix = np.load(path, mmap_mode="r", allow_pickle=False)
            found = {"U": matrix.shape}
        else:
            found = _matlab_shapes(path)
        fitting = [name for name, shape in found.items() if shape == (K, K)]
        chosen = "U" if "U" in found else fitting[0] if len(fitting) == 1 else None
        if chosen in fitting and path.suffix.lower() == ".mat":
            matrix = scipy.io.loadmat(str(path), variable_names=[chosen])[chosen]
    except NotImplementedError:
        raise ValueError("MATLAB's v7.3 format cannot be read; save it with -v7") from None
    except Exception as error:  # the readers raise many kinds on a damaged file
        raise ValueError(f"it is damaged, or not a {path.suffix} file of numbers ({type(error).__name__})") from None
    if chosen not in fitting:
        held = ", ".join(f"{name} ({' × '.join(map(str, shape))})" for name, shape in found.items()) or "nothing"
        raise ValueError(f"K = {K} needs one {K} × {K} matrix (named U if there are several), and it holds {held:.200}")
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.array(matrix)


def _matlab_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each variable, apart from strings, tables and other objects, on which whosmat fails."""
    try:
        listed = scipy.io.whosmat(str(path))
    except TypeError:
        listed = []
        with path.open("rb") as file:
            for _, variable in scipy.io.matlab.varmats_from_mat(file):
                with suppress(TypeError):
                    listed += scipy.io.whosmat(variable)
    return {name: shape for name, shape, _ in listed if not name.startswith("__")}
