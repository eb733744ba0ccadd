"""The notebooks of release 1.0 import this path."""

from vocdm._releases.survey import survey
from vocdm.presentation.ber_tables import local_slopes, sound_points
from vocdm.presentation.spectra_tables import admitting_share

__all__ = ["admitting_share", "local_slopes", "sound_points", "survey"]
