"""Each kind of part as plain data: described, to file a checkpoint under, or stored, to be restored."""

import warnings
from dataclasses import asdict, dataclass
from typing import Any, NoReturn

import numpy as np

from vocdm._checks import Array
from vocdm.coding.frame_codes import is_built_in_ldpc
from vocdm.coding.ldpc import LDPC
from vocdm.link.fingerprints import array_digest, fingerprint
from vocdm.model.amplifier import Amplifier
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import AWGN, Channel, white_gaussian
from vocdm.model.constellations import Constellation, constellation
from vocdm.model.frame import Frame
from vocdm.model.impairments import Burst, CarrierOffset, Tone
from vocdm.model.subclasses import is_built_in, replaced
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, MatrixWaveform, Rotated, Waveform

MAX_STORED_K = 256  # up to here, a waveform of a reader's own class is stored as its matrix
_KINDS: dict[type, str] = {VOCDM: "vocdm", SC: "vocdm", OCDM: "vocdm", OTFS: "otfs", OFDM: "otfs", AFDM: "afdm"}
_FUNCTIONS: dict[str, Any] = {kind.__name__: kind for kind in (Amplifier, Burst, CarrierOffset, Tone)}


@dataclass(frozen=True)
class Unsaved:
    """Stands in a loaded curve for a reader's own code, of which the file has only the name."""

    name: str

    def __str__(self) -> str:
        return self.name

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(f"the saved curve has the numbers of {self.name} but not its code; pass the original to rerun")


class UnsavedFunction(Unsaved):
    __call__ = Unsaved.refuse


@dataclass(frozen=True)
class UnsavedWaveform(Unsaved, Waveform):
    K: int
    modulate = demodulate = Unsaved.refuse


class UnsavedCode(Unsaved):
    encode = decode = extrinsic = Unsaved.refuse
    k = n = property(Unsaved.refuse)


class UnsavedChannel(Unsaved, Channel):
    sample = taps = Unsaved.refuse
    rho = lags = cycles = property(Unsaved.refuse)


def describe_channel(channel: Channel) -> Any:
    if not is_built_in(channel, Channel):
        return fingerprint(channel)
    return store_channel(channel) | {"profile": None}  # its name changes no count


def describe_waveform(waveform: Any) -> Any:
    if _built_in_type(waveform) in _KINDS:
        return store_waveform(waveform)
    if _built_in_type(waveform) is MatrixWaveform:
        return array_digest(waveform.U)
    # A linear map is known by what it makes of a random block, whatever its code depends on.
    return array_digest(waveform.modulate(white_gaussian((1, waveform.K), np.random.default_rng(0))))


def describe_constellation(alphabet: Constellation) -> Any:
    is_named = alphabet.name != "own" and alphabet == constellation(alphabet.name)
    return alphabet.name if is_named else _pack(alphabet.points)


def restore_constellation(stored: Any) -> Constellation:
    return Constellation(stored if isinstance(stored, str) else _unpack(stored))


def function_name(function: Any, nameless: str) -> str:
    if isinstance(function, (str, Unsaved, *_FUNCTIONS.values())):
        return str(function)
    function = function if hasattr(function, "__name__") else getattr(function, "func", function)  # as in a partial
    name = getattr(function, "__name__", type(function).__name__)
    return nameless if name == "<lambda>" else name


def describe_function(function: Any) -> Any:
    is_ours = isinstance(function, str) or type(function) in _FUNCTIONS.values()
    return store_function(function) if is_ours else {"function": fingerprint(function)}


def store_function(function: Any, nameless: str = "own function") -> Any:
    if type(function) in _FUNCTIONS.values():
        return {"kind": type(function).__name__, **asdict(function)}
    return function if isinstance(function, str) else {"kind": "unsaved", "name": function_name(function, nameless)}


def restore_function(stored: Any) -> Any:
    if isinstance(stored, str):
        return stored
    arguments = dict(stored)
    return (_FUNCTIONS | {"unsaved": UnsavedFunction})[arguments.pop("kind")](**arguments)


def describe_code(code: Any) -> Any:
    return store_code(code) if is_built_in_ldpc(code) else fingerprint(code)


def restore_code(stored: dict[str, Any]) -> Any:
    return LDPC(*stored["sizes"]) if stored["kind"] == "ldpc" else UnsavedCode(stored["name"])


def store_code(code: Any) -> dict[str, Any]:
    if is_built_in_ldpc(code):
        return {"kind": "ldpc", "sizes": [code.k, code.n, code.bits_per_symbol]}
    return {"kind": "unsaved", "name": code.name if isinstance(code, Unsaved) else type(code).__name__}


def store_frame(frame: Frame | Waveform) -> dict[str, Any]:
    if not isinstance(frame, Frame):
        return store_waveform(frame)
    stored: dict[str, Any] = {
        "waveform": store_waveform(frame.waveform),
        "blocks": frame.blocks,
        "prefix": frame.prefix,
    }
    if frame._pattern:
        stored["pilots"] = {
            "name": frame._pattern,
            "values": _pack(frame.pilots),
            "amplitudes": frame.amplitudes.tolist(),
            "protected_share": frame.protected_share,
        }
    return stored


def describe_frame(frame: Frame | Waveform) -> Any:
    if not isinstance(frame, Frame):
        return describe_waveform(frame)
    return [describe_waveform(frame.waveform), frame.prefix, array_digest(frame.pilots), array_digest(frame.amplitudes)]


def restore_frame(stored: dict[str, Any]) -> Frame | Waveform:
    if "waveform" not in stored:
        return restore_waveform(stored)
    frame = Frame.__new__(Frame)  # a waveform of which only the name was saved would fail the constructor's test
    frame._start(restore_waveform(stored["waveform"]), stored["blocks"], stored["prefix"])
    if pilots := stored.get("pilots"):
        values = _unpack(pilots["values"])
        if not values.shape == np.shape(pilots["amplitudes"]) == frame.pilots.shape:
            raise ValueError("its pilots do not fit its frame")
        frame = frame._with(values, pilots["amplitudes"], pilots["name"])
        frame._protected_share = pilots["protected_share"]
    return frame


def _pack(matrix: Array) -> dict[str, Any]:
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}


def _unpack(parts: dict[str, Any]) -> Array:
    return np.stack([parts["real"], parts["imag"]], axis=-1, dtype=float).view(complex)[..., 0]


def _built_in_type(waveform: Waveform) -> type | None:
    return None if replaced(waveform) else type(waveform)


def store_waveform(waveform: Any) -> dict[str, Any]:
    kind = _built_in_type(waveform)
    if kind in _KINDS:
        return {"kind": _KINDS[kind], **asdict(waveform)}
    if kind is Rotated and (inner := store_waveform(waveform.waveform))["kind"] != "unsaved":
        return {"kind": "rotated", "of": inner, "phases": waveform.phases.tolist()}
    if kind is MatrixWaveform or (waveform.K <= MAX_STORED_K and kind is not UnsavedWaveform):
        U = waveform.U if kind is MatrixWaveform else waveform.matrix()
        return {"kind": "matrix", "name": str(waveform), "U": _pack(U)}
    return {"kind": "unsaved", "name": str(waveform), "K": int(waveform.K)}


def restore_waveform(stored: dict[str, Any]) -> Waveform:
    arguments = dict(stored)
    kind = arguments.pop("kind")
    if kind == "rotated":
        return Rotated(restore_waveform(arguments["of"]), arguments["phases"])
    if kind == "matrix":
        return MatrixWaveform(_unpack(arguments["U"]), arguments["name"])
    return {"vocdm": VOCDM, "otfs": OTFS, "afdm": AFDM, "unsaved": UnsavedWaveform}[kind](**arguments)


def store_channel(channel: Any) -> dict[str, Any]:
    if is_built_in(channel, BEMChannel):
        return {"kind": "bem", "L": channel.L, "Q": channel.Q, "covariance": _pack(channel.covariance)}
    if is_built_in(channel, TDLChannel):
        paths = {
            "profile": channel._profile,
            "delays": channel.delays.tolist(),
            "powers_db": channel.powers_db.tolist(),
        }
        rest = {
            name: getattr(channel, name) for name in ("max_doppler", "sampling_rate", "K", "roll_off", "k_factor_db")
        }
        return {"kind": "tdl", **paths, **rest}
    return {"kind": "awgn"} if is_built_in(channel, AWGN) else {"kind": "unsaved", "name": str(channel)}


def restore_channel(stored: dict[str, Any]) -> Channel:
    arguments = dict(stored)
    kind = arguments.pop("kind", "bem")  # version 1 has no other
    if kind == "bem":
        return BEMChannel(arguments["L"], arguments["Q"], _unpack(arguments["covariance"]))
    if kind == "tdl":
        profile = arguments.pop("profile")
        with warnings.catch_warnings(action="ignore"):  # its maker has had any warning already
            channel = TDLChannel(**arguments)
        channel._profile = profile
        return channel
    return {"awgn": AWGN, "unsaved": UnsavedChannel}[kind](**arguments)
