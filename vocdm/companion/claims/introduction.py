"""Claims that the paper's introduction takes from earlier work."""

from typing import Any

from vocdm.analysis.error_rates.ber_curve import BerCurve
from vocdm.companion.claims.verdicts import Judgement, NotTested, claim, from_comparisons, pick
from vocdm.presentation.text import error_rate


def _outcome(lower: BerCurve, higher: BerCurve) -> int:
    return int(lower.ber_high[0] < higher.ber_low[0]) - int(higher.ber_high[0] < lower.ber_low[0])


@claim(
    "Section I",
    "OCDM is robust to time burst interference (TBI) and narrowband interference (NBI)",
    "Uncoded, OCDM beats OFDM under a weak tone, and SC under a weak burst.",
    general=True,
)
def interference(points: dict[tuple[str, Any], dict[float, BerCurve]], sir_db: float) -> Judgement:
    """The points are listed by the interferer's kind and the waveform, and then by the SIR."""
    found = {f"{waveform} under a {kind}": sweep[sir_db] for (kind, waveform), sweep in points.items()}
    pairs = pick(found, "OCDM under a tone", "OFDM under a tone"), pick(found, "OCDM under a burst", "SC under a burst")
    # An interferer is weak if its amplitude is well within the distance from a point to a decision boundary.
    if 10 ** (-sir_db / 20) > pairs[0][0].constellation.minimum_distance / 4:
        raise NotTested("This run's interference is not weak.")
    tone, burst = (" against ".join(map(error_rate, pair)) for pair in pairs)
    evidence = f"At an SIR of {sir_db:g} dB, the BERs are {tone}, and {burst}."
    return from_comparisons([_outcome(*pair) for pair in pairs]), evidence


@claim(
    "Section I",
    "OFDM is susceptible to Doppler shifts, which induce inter-carrier interference and degrade the system performance",
    "A shift of a fifth of a subcarrier raises OFDM's error rate.",
    general=True,
)
def doppler(still: BerCurve, moving: BerCurve) -> Judgement:
    evidence = f"At {still.snr_db[0]:g} dB, the BER goes from {error_rate(still)} to {error_rate(moving)}."
    return from_comparisons([_outcome(still, moving)]), evidence
