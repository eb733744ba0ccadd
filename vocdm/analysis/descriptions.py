"""The parts of a link as plain data: described, to file a checkpoint under, or stored, to be restored."""

import warnings
from dataclasses import asdict, dataclass
from typing import Any, NoReturn

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.runs.fingerprints import array_digest, fingerprint
from vocdm.coding.frame_codes import is_built_in_ldpc
from vocdm.coding.ldpc import LDPC
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import AWGN, Channel, white_gaussian
from vocdm.model.constellations import Constellation, constellation
from vocdm.model.frame import Frame
from vocdm.model.subclasses import is_built_in, replaced
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, MatrixWaveform, Rotated, Waveform

MAX_STORED_K = 256  # up to here, a waveform of a reader's own class is stored as its matrix
_KINDS: dict[type, str] = {VOCDM: "vocdm", SC: "vocdm", OCDM: "vocdm", OTFS: "otfs", OFDM: "otfs", AFDM: "afdm"}


@dataclass(frozen=True)
class Unsaved:
    """Stands in a loaded curve for a reader's own code, of which the file has only the name."""

    name: str

    def __str__(self) -> str:
        return self.name

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(f"the saved curve has the numbers of {self.name} but not its code; pass the original to rerun")


class UnsavedDetector(Unsaved):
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


def describe_link(waveform: Waveform, channel: Channel, alphabet: Constellation) -> dict[str, Any]:
    """Return data that differ for any two links that behave differently.

    For code whose changes cannot be seen this raises an UnknowableError, on which a Checkpoint stores nothing.
    """
    return {
        "waveform": describe_waveform(waveform),
        "channel": describe_channel(channel),
        "constellation": describe_constellation(alphabet),
    }


def describe_channel(channel: Channel) -> Any:
    if not is_built_in(channel, Channel):
        return fingerprint(channel)
    return _store_channel(channel) | {"profile": None}  # its name changes no count


def describe_waveform(waveform: Any) -> Any:
    if _built_in_type(waveform) in _KINDS:
        return _store_waveform(waveform)
    if _built_in_type(waveform) is MatrixWaveform:
        return array_digest(waveform.U)
    # A linear map is known by what it makes of a random block, whatever its code depends on.
    return array_digest(waveform.modulate(white_gaussian((1, waveform.K), np.random.default_rng(0))))


def describe_constellation(alphabet: Constellation) -> Any:
    is_named = alphabet.name != "own" and alphabet == constellation(alphabet.name)
    return alphabet.name if is_named else _pack(alphabet.points)


def describe_detector(detector: Any) -> Any:
    return detector if isinstance(detector, str) else {"function": fingerprint(detector)}


def detector_name(detector: Any) -> str:
    if isinstance(detector, str | Unsaved):
        return str(detector)
    function = detector if hasattr(detector, "__name__") else getattr(detector, "func", detector)  # as in a partial
    name = getattr(function, "__name__", type(function).__name__)
    return "own detector" if name == "<lambda>" else name


def store_link(waveform: Waveform, channel: Channel, alphabet: Constellation) -> dict[str, Any]:
    return {
        "waveform": _store_waveform(waveform),
        "channel": _store_channel(channel),
        "constellation": describe_constellation(alphabet),
    }


def restore_link(stored: dict[str, Any]) -> tuple[Waveform, Channel, Constellation]:
    points = stored["constellation"]
    alphabet = Constellation(points if isinstance(points, str) else _unpack(points))
    return _restore_waveform(stored["waveform"]), _restore_channel(stored["channel"]), alphabet


def store_settings(settings: dict[str, Any]) -> dict[str, Any]:
    stored = dict(settings)
    if callable(detector := settings.get("detector")):
        stored["detector"] = {"kind": "unsaved", "name": detector_name(detector)}
    if (code := settings.get("code")) is not None:
        stored["code"] = _store_code(code)
    if (assume := settings.get("assume")) is not None:
        stored["assume"] = _store_channel(assume)
    return stored


def restore_settings(stored: dict[str, Any]) -> dict[str, Any]:
    settings = dict(stored)
    if isinstance(detector := settings.get("detector"), dict):
        settings["detector"] = UnsavedDetector(detector["name"])
    if code := settings.get("code"):
        settings["code"] = LDPC(*code["sizes"]) if code["kind"] == "ldpc" else UnsavedCode(code["name"])
    if assume := settings.get("assume"):
        settings["assume"] = _restore_channel(assume)
    return settings


def describe_code(code: Any) -> Any:
    return code if code is None else _store_code(code) if is_built_in_ldpc(code) else fingerprint(code)


def _store_code(code: Any) -> dict[str, Any]:
    if is_built_in_ldpc(code):
        return {"kind": "ldpc", "sizes": [code.k, code.n, code.bits_per_symbol]}
    return {"kind": "unsaved", "name": code.name if isinstance(code, Unsaved) else type(code).__name__}


def store_frame(frame: Frame) -> dict[str, Any]:
    """Return all but the waveform."""
    stored: dict[str, Any] = {"blocks": frame.blocks, "prefix": frame.prefix}
    if frame._pattern:
        stored["pilots"] = {
            "name": frame._pattern,
            "values": _pack(frame.pilots),
            "amplitudes": frame.amplitudes.tolist(),
            "protected_share": frame.protected_share,
        }
    return stored


def describe_frame(frame: Frame) -> list[Any]:
    return [frame.blocks, frame.prefix, array_digest(frame.pilots), array_digest(frame.amplitudes)]


def restore_frame(waveform: Waveform, stored: dict[str, Any]) -> Frame:
    frame = Frame.__new__(Frame)  # a waveform of which only the name was saved would fail the constructor's test
    frame._start(waveform, stored["blocks"], stored["prefix"])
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


def _store_waveform(waveform: Any) -> dict[str, Any]:
    kind = _built_in_type(waveform)
    if kind in _KINDS:
        return {"kind": _KINDS[kind], **asdict(waveform)}
    if kind is Rotated and (inner := _store_waveform(waveform.waveform))["kind"] != "unsaved":
        return {"kind": "rotated", "of": inner, "phases": waveform.phases.tolist()}
    if kind is MatrixWaveform or (waveform.K <= MAX_STORED_K and kind is not UnsavedWaveform):
        U = waveform.U if kind is MatrixWaveform else waveform.matrix()
        return {"kind": "matrix", "name": str(waveform), "U": _pack(U)}
    return {"kind": "unsaved", "name": str(waveform), "K": int(waveform.K)}


def _restore_waveform(stored: dict[str, Any]) -> Waveform:
    arguments = dict(stored)
    kind = arguments.pop("kind")
    if kind == "rotated":
        return Rotated(_restore_waveform(arguments["of"]), arguments["phases"])
    if kind == "matrix":
        return MatrixWaveform(_unpack(arguments["U"]), arguments["name"])
    return {"vocdm": VOCDM, "otfs": OTFS, "afdm": AFDM, "unsaved": UnsavedWaveform}[kind](**arguments)


def _store_channel(channel: Any) -> dict[str, Any]:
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


def _restore_channel(stored: dict[str, Any]) -> Channel:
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
