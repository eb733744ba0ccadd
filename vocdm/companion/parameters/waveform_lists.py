"""Lists of waveforms as people type them, and the waveforms that they name."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from vocdm._checks import Array
from vocdm.companion.sources import unknown
from vocdm.model.channel import BEMChannel
from vocdm.model.waveforms import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, MatrixWaveform, Rotated, Waveform, shapes

MAX_WAVEFORMS = 24
_SUFFIXES = (".npy", ".mat")
_WHOLE_BLOCK = {"sc": SC, "ocdm": OCDM, "ofdm": OFDM}
_SHAPED = {"vocdm": VOCDM, "otfs": OTFS}


def is_file(item: str) -> bool:
    return item.lower().endswith(_SUFFIXES)


def read(value: Any) -> list[str]:
    """Return one plain name or path for each waveform.

    >>> read("VOCDM (2, 6), Rotated OTFS(4,3), mine.npy")
    ['vocdm(2,6)', 'rotated(otfs(4,3))', 'mine.npy']
    """
    if isinstance(value, list | tuple):
        # YAML cuts [vocdm(2,6)] at the comma, so the pieces are joined again. Paths are left whole.
        text = "".join(f"\n{item}\n" if is_file(str(item)) else f"{item}," for item in value)
        pieces = [item for line in text.split("\n") for item in ([line] if is_file(line) else _split(line))]
    else:
        text = str(value).strip()
        pieces = _split(text[1:-1] if text.startswith("[") and text.endswith("]") else text)
    if not 1 <= len(pieces) <= MAX_WAVEFORMS:
        raise ValueError(f"waveforms must list from 1 to {MAX_WAVEFORMS} waveforms, got {len(pieces)}")
    pieces = [piece if is_file(piece) else " ".join(piece.split()) for piece in pieces]  # pasted no-break spaces
    if unprintable := [piece for piece in pieces if not piece.isprintable()]:
        raise ValueError(f"waveforms holds a control character, in {unprintable[0]!r:.60}")
    return [piece if is_file(piece) else _plain_name(piece) for piece in pieces]


def anchored(items: list[str], folder: Path) -> list[str]:
    """Make the paths among the items absolute, starting from this folder."""
    return [str((folder / Path(item).expanduser()).absolute()) if is_file(item) else item for item in items]


def _split(text: str) -> list[str]:
    pieces = (piece.strip() for piece in re.split(r"[,;](?![\s\d]{1,20}\))", text))
    return [piece[1:-1] if piece[0] == piece[-1] in "'\"" else piece for piece in pieces if piece]


def _plain_name(text: str) -> str:
    name = "".join(text.lower().split())
    if name.startswith("rotated") and not name[7:].lstrip("(").startswith(("rotated", "auto")):
        inner = name[8:-1] if name[7:8] == "(" and name.endswith(")") else name[7:]
        return f"rotated({_plain_name(inner)})"
    if shaped := re.fullmatch(r"(vocdm|otfs)\((?:m=)?(\d{1,9})[,x×](?:n=)?(\d{1,9})\)", name):
        return f"{shaped[1]}({int(shaped[2])},{int(shaped[3])})"
    if name in (*_WHOLE_BLOCK, "afdm", "auto"):
        return name
    forms = [*_WHOLE_BLOCK, "afdm", "vocdm(M,N)", "otfs(M,N)", "rotated(vocdm(M,N))", "FILE.npy", "FILE.mat", "auto"]
    raise unknown("waveform", text, forms)


def build(item: str, K: int, channel: BEMChannel) -> Waveform:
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
            found = {name: shape for name, shape, _ in scipy.io.whosmat(str(path))}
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
