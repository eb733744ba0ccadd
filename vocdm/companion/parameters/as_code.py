"""Parameters in force as Python, for a reader to paste."""

from typing import Any

import numpy as np

from vocdm.model.bem import BEMChannel
from vocdm.model.constellations import Constellation, constellation
from vocdm.model.delay_profiles import IN_NANOSECONDS, IN_RMS_SPREADS
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, Rotated


def as_code(value: Any) -> str:
    """Write the value with public names. An object that only its owner can make again becomes ``...``.

    >>> as_code([Rotated(OTFS(3, 4)), SC(12), 2.0, print])
    '[vocdm.Rotated(vocdm.OTFS(3, 4)), vocdm.SC(12), 2.0, ...]'
    """
    kind = type(value)
    if kind is list:
        return f"[{', '.join(map(as_code, value))}]"
    if kind in (VOCDM, SC, OCDM, OTFS, OFDM):
        return f"vocdm.{value!r}".replace("M=", "").replace("N=", "")
    if kind is TDLChannel:
        return _tdl_channel(value)
    if kind is Rotated:
        phases = "" if value._has_default_phases else f", {value.phases.tolist()}"
        return f"vocdm.Rotated({as_code(value.waveform)}{phases})"
    if kind is Constellation:
        try:
            return f"vocdm.constellation({constellation(value.name).name!r})"
        except ValueError:
            return f"vocdm.constellation({value.points.tolist()})"
    if kind is BEMChannel and "..." in repr(value):
        diagonal = value.covariance.diagonal().real
        if np.array_equal(np.diag(diagonal), value.covariance):
            return f"vocdm.BEMChannel({value.L}, {value.Q}, np.diag({diagonal.tolist()}))"
    if kind in (AFDM, BEMChannel) or repr(value) == "AWGN()":
        return f"vocdm.{value!r}"
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "..."


def _tdl_channel(channel: TDLChannel) -> str:
    link = (
        f"max_doppler={channel.max_doppler!r}, sampling_rate={channel.sampling_rate!r}, roll_off={channel.roll_off!r}"
    )
    name = channel._profile.split()[0]
    if channel.k_factor_db is not None:
        link += f", k_factor_db={channel.k_factor_db!r}"
        if "overall" in channel._profile or name not in IN_NANOSECONDS | IN_RMS_SPREADS:  # the ray changed the paths
            return f"vocdm.TDLChannel({channel.delays.tolist()}, {channel.powers_db.tolist()}, {link})"
    if name in IN_NANOSECONDS:
        return f"vocdm.TDLChannel.standard({name!r}, {link})"
    if name in IN_RMS_SPREADS:
        return f"vocdm.TDLChannel.standard({name!r}, delay_spread=rms_delay_spread, {link})"
    return f"vocdm.TDLChannel(*np.transpose(paths), {link})"
