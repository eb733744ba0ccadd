"""The SNR that one link needs for an error rate."""

from typing import Any

from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm.analysis.comparison.compare import run
from vocdm.analysis.comparison.search import Goal
from vocdm.analysis.error_rates.curve import RequiredSnr
from vocdm.analysis.error_rates.simulation import coded_link, uncoded_link
from vocdm.link.link import Link
from vocdm.model.channel import Channel
from vocdm.model.constellations import Constellation
from vocdm.model.frame import Frame
from vocdm.model.waveforms import Waveform


def required_snr(
    link: Waveform | Frame,
    channel: Channel,
    constellation: str | Constellation | ArrayLike,
    rate: float,
    *,
    within_db: float = 0.25,
    guess_db: float = 10,
    highest_db: float = 40,
    **options: Any,
) -> RequiredSnr:
    """Find the SNR for this bit error rate of a waveform, or block error rate of a frame: ``(snr_db, low, high)``.

    A few trials bracket the answer, starting from ``guess_db``. Each further round simulates one SNR on either side of
    the estimate, and fits a line to the logarithm of all the rates near it. The rounds end when the 95 % interval
    reaches no further than ``within_db`` from the estimate. If the rate is not reached by ``highest_db``, the answer
    is ``(inf, highest_db, inf)``.

    The ``options`` are the keywords of :func:`simulate_ber` or :func:`simulate_bler`, but for their stopping rules.

    >>> from vocdm import AWGN, SC
    >>> round(required_snr(SC(16), AWGN(), "bpsk", 1e-3, within_db=0.1, n_jobs=1).snr_db)
    7
    """
    is_coded = isinstance(link, Frame)
    parts = ("payload", "code", "receiver", "known_channel", "assume") if is_coded else ("detector",)
    running = ("seed", "n_jobs", "checkpoint", "progress", *["work_limit"] * (not is_coded))
    for name in options:
        _checks.choice(f"an option of required_snr for a {'frame' if is_coded else 'waveform'}", name, parts + running)
    given = {name: options.pop(name) for name in parts if name in options}
    make: Any = coded_link if is_coded else uncoded_link
    return search(make(link, channel, constellation, **given), rate, within_db, guess_db, highest_db, **options)


def search(
    link: Link,
    rate: float,
    within_db: float,
    guess_db: float | None = None,
    highest_db: float = _checks.MAX_SNR_DB,
    **running: Any,
) -> RequiredSnr:
    """Run a comparison with one contestant. A refusal is raised, since there is no row to hold it."""
    highest_db = _checks.snr_points(_checks.number("highest_db", highest_db)).item()
    if guess_db is not None:
        guess_db = _checks.snr_points(_checks.number("guess_db", guess_db)).item()
    goal = Goal(_checks.error_rate("rate", rate), _checks.positive("within_db", within_db), highest_db=highest_db)
    name = str(link)
    searches, refusals = run({name: [link]}, goal, guess_db, **running)
    if refusals:
        raise refusals[link]
    return searches[name].answer()
