"""A companion to "Vector Orthogonal Chirp Division Multiplexing Over Doubly Selective Channels".

The names here are the public interface; the modules behind them may change.
"""

from importlib import import_module
from types import ModuleType

from vocdm import paper
from vocdm._version import __version__
from vocdm.analysis.backoff import required_backoff
from vocdm.analysis.comparison.compare import compare
from vocdm.analysis.comparison.table import Comparison
from vocdm.analysis.diversity.error_matrices import error_eigenvalues, error_matrix, error_rank
from vocdm.analysis.diversity.search import DiversityUpperBound, search_diversity
from vocdm.analysis.diversity.spectrum import DiversitySpectrum, data_diversity, diversity_spectrum
from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.analysis.error_rates.bler_curve import BlerCurve
from vocdm.analysis.error_rates.importance import UntrustedEstimateWarning, importance_sample_ber
from vocdm.analysis.error_rates.outage import outage_probability
from vocdm.analysis.error_rates.pairwise import ber_lower_bound, pairwise_error
from vocdm.analysis.error_rates.ranking import RankedShape, rank_shapes
from vocdm.analysis.error_rates.required import required_snr
from vocdm.analysis.error_rates.simulation import simulate_ber, simulate_bler
from vocdm.analysis.loading import load
from vocdm.analysis.papr import PaprCcdf, instantaneous_papr, overall_papr, papr_bound, simulate_papr, theoretical_ccdf
from vocdm.coding.ldpc import LDPC
from vocdm.detection.ep import detect_ep
from vocdm.detection.lmmse import detect_lmmse
from vocdm.detection.ml import WorkLimitError, detect_ml
from vocdm.link.link import Link
from vocdm.model.amplifier import Amplifier
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import AWGN, add_cyclic_prefix, add_noise
from vocdm.model.constellations import Constellation, constellation
from vocdm.model.effective import diversity_bound, effective_channel, effective_channel_closed_form, occupied_diagonals
from vocdm.model.frame import Frame
from vocdm.model.impairments import Burst, CarrierOffset, Tone
from vocdm.model.pulse import pulse_shape
from vocdm.model.tdl import TDLChannel
from vocdm.model.waveforms import AFDM, OCDM, OFDM, OTFS, SC, VOCDM, MatrixWaveform, Rotated, Waveform

__all__ = [
    "AFDM",
    "AWGN",
    "LDPC",
    "OCDM",
    "OFDM",
    "OTFS",
    "SC",
    "VOCDM",
    "Amplifier",
    "BEMChannel",
    "BerCurve",
    "BlerCurve",
    "Burst",
    "CarrierOffset",
    "Comparison",
    "Constellation",
    "DiversitySpectrum",
    "DiversityUpperBound",
    "Frame",
    "Link",
    "MatrixWaveform",
    "PaprCcdf",
    "RankedShape",
    "Rotated",
    "TDLChannel",
    "Tone",
    "UntrustedEstimateWarning",
    "Waveform",
    "WorkLimitError",
    "__version__",
    "add_cyclic_prefix",
    "add_noise",
    "ber_lower_bound",
    "compare",
    "constellation",
    "data_diversity",
    "detect_ep",
    "detect_lmmse",
    "detect_ml",
    "diversity_bound",
    "diversity_spectrum",
    "effective_channel",
    "effective_channel_closed_form",
    "error_eigenvalues",
    "error_matrix",
    "error_rank",
    "importance_sample_ber",
    "instantaneous_papr",
    "load",
    "occupied_diagonals",
    "outage_probability",
    "overall_papr",
    "pairwise_error",
    "paper",
    "papr_bound",
    "pulse_shape",
    "rank_shapes",
    "required_backoff",
    "required_snr",
    "search_diversity",
    "simulate_ber",
    "simulate_bler",
    "simulate_papr",
    "theoretical_ccdf",
]


def __getattr__(name: str) -> ModuleType:
    if name != "plot":  # it loads on first use, since it needs matplotlib
        raise AttributeError(f"module 'vocdm' has no attribute {name!r}")
    return import_module("vocdm.plot")
