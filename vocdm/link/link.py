"""The link: a value that says what is sent, what it meets, and how it is received."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.link.block_trial import BlockTrial
from vocdm.link.chain import Chain
from vocdm.link.rules import check_parts, defaults
from vocdm.model import constellations
from vocdm.model.amplifier import Amplifier
from vocdm.model.channel import Channel, noise_variance_at
from vocdm.model.frame import Frame
from vocdm.model.waveforms import Waveform

if TYPE_CHECKING:
    from vocdm.analysis.error_rates.curve import RequiredSnr
    from vocdm.analysis.runs.storage import PathLike


class Reception(NamedTuple):
    """What :meth:`Link.receive` makes of the samples.

    ``is_decoded`` says that the parity checks hold, and that the codeword explains the samples better than silence
    does. It is None without 5G's code. There is no CRC or scrambler, so a constant offset may pass as a message of
    zeros. The ``taps`` are those given, or the last estimate, in which a prefix repeats
    the first sample of its block.
    """

    message: Array
    is_decoded: Array | None
    taps: Array


@dataclass(frozen=True, eq=False)
class Link:
    """A transmitter, a channel and a receiver. It is immutable, and equal by value.

    ``frame``
        A :class:`Frame`, or a bare waveform. That is the paper's block: cyclic, with no prefix to pay for.
    ``payload``, ``code``
        The information bits of a frame under 5G's :class:`LDPC` code, split evenly if one codeword cannot hold them.
        Or a code of your own. With neither, the link is uncoded.
    ``receiver``
        Coded: "turbo" (the default), "lmmse" or "one-tap". Uncoded: "ml" (the default up to K = 32), "ep" (beyond),
        "lmmse", "zf" or "one-tap". Or a function ``f(y, H, constellation, noise_variance)``.
    ``known_channel``, ``assume``, ``estimator``
        A frame with pilots has its channel estimated, unless ``known_channel`` is true. The LMMSE estimator believes
        the statistics of the channel ``assume``, by default the true ones. A function
        ``estimator(y, link, noise_variance)`` that returns taps takes its place.
    ``antennas``
        Up to 64 at the receiver, which fade independently. The SNR is that of one antenna.
    ``amplifier``, ``impairments``
        Functions ``f(samples, rng)``, before and after the channel. The receiver learns nothing of one but its
        attribute ``power``, which it adds to the noise. The amplifier may be an :class:`Amplifier`.

    >>> from vocdm import VOCDM, BEMChannel
    >>> link = Link(VOCDM(2, 6), BEMChannel(1, 1), "qpsk")
    >>> message = np.arange(link.message_bits) % 2
    >>> y, taps = link.propagate(link.transmit(message), 20, rng=0)
    >>> bool((link.receive(y, 0.01, taps).message == message).all())
    True
    """

    frame: Frame | Waveform
    channel: Channel
    constellation: Any
    payload: int | None = None
    code: Any = None
    receiver: Any = None
    known_channel: bool | None = None
    assume: Channel | None = None
    estimator: Callable[..., ArrayLike] | None = None
    antennas: int = 1
    amplifier: Amplifier | Callable[..., ArrayLike] | None = None
    impairments: Sequence[Callable[..., ArrayLike]] = ()

    def __post_init__(self) -> None:
        self._settle(check_parts(self._parts()))
        _ = self._block_trial or self._chain  # making either one refuses parts that do not fit together

    def _settle(self, given: dict[str, Any]) -> None:
        """Fill in the defaults, and remember which they were, so that they follow the parts that are replaced."""
        given = given | {"constellation": constellations.constellation(given["constellation"])}
        vars(self).update(given | defaults(given), _given=given)

    @classmethod
    def _unchecked(cls, **parts: Any) -> "Link":
        """Make a link that is tried only when it is used, since a file may have only the name of a part."""
        link = cls.__new__(cls)
        link._settle({field.name: field.default for field in fields(cls)} | parts)
        return link

    def _parts(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _value(self) -> dict[str, Any]:
        return self._parts() | {"channel": self.channel._unfitted()}

    def __eq__(self, other: object) -> bool:
        try:
            return isinstance(other, Link) and self._value() == other._value()
        except ValueError:  # Two of a reader's own parts hold arrays, and so cannot say whether they are equal.
            return False

    def __hash__(self) -> int:
        return hash((self.waveform.K, self.constellation, self.payload))  # a reader's own parts may have no hash

    def __str__(self) -> str:
        return f"{self.frame}, {self.constellation}"

    def replace(self, **changes: Any) -> "Link":
        """Return a link with these parts changed."""
        given = vars(self)["_given"]
        for name in changes:
            _checks.choice("a part of a link", name, given)
        return Link(**given | changes)

    @property
    def waveform(self) -> Waveform:
        """The waveform of each block."""
        return self.frame.waveform if isinstance(self.frame, Frame) else self.frame

    @property
    def is_coded(self) -> bool:
        """Whether the link has a payload or a code."""
        return self.payload is not None or self.code is not None

    @property
    def samples(self) -> int:
        """The samples in a frame, with its prefixes."""
        return self.frame.samples if isinstance(self.frame, Frame) else self.frame.K

    @property
    def message_bits(self) -> int:
        """The bits in a message."""
        if self.is_coded:
            return self.payload or int(self.code.k)
        symbols = self.frame.data_symbols if isinstance(self.frame, Frame) else self.frame.K
        return symbols * self.constellation.bits_per_symbol

    @property
    def lags(self) -> range:
        """The delay of each tap, in samples. It covers those of the channel in ``assume`` too."""
        return self._chain.lags

    @property
    def backoff_db(self) -> float:
        """The output back-off of the :class:`Amplifier`, or 0 without one."""
        return self.amplifier.measure(self).backoff_db if isinstance(self.amplifier, Amplifier) else 0.0

    @cached_property
    def _layout(self) -> Frame:
        return self.frame if isinstance(self.frame, Frame) else Frame(self.frame)

    @cached_property
    def _chain(self) -> Chain:
        return Chain(self)

    @cached_property
    def _block_trial(self) -> BlockTrial | None:
        """The engine that fuses all the stages, if this is the paper's block with nothing added."""
        is_plain = not (self.is_coded or self.amplifier or self.impairments or self.estimator or self.antennas > 1)
        if isinstance(self.frame, Frame) or not is_plain or self.receiver == "one-tap":
            return None
        return BlockTrial.checked(self.frame, self.channel, self.constellation, self.receiver)

    def transmit(self, message: ArrayLike) -> Array:
        """Encode, map, add the pilots, modulate and add the prefixes: (..., message_bits) to (..., samples)."""
        message = _checks.bits("message", message, self.message_bits)
        batch = _batch("message", message, 1)
        blocks = self._chain.modulate(message.reshape(-1, self.message_bits))
        return self._layout._with_prefixes(blocks).reshape(*batch, self.samples)

    def propagate(
        self, x: ArrayLike, snr_db: float, rng: np.random.Generator | int | None = None
    ) -> tuple[Array, Array]:
        """Pass samples (..., samples) through the amplifier, a new draw of the channel, the impairments and noise.

        Return y (..., samples) and the true taps (..., lags, samples), which include an amplifier's mean gain. With
        several antennas, both have an axis for them in front of their own. An :class:`Amplifier` takes the blocks as
        periodic, and so makes their prefixes anew.
        """
        x = _checks.vectors("x", x, self.samples)
        batch = _batch("x", x, 1) + self._antenna_axis
        noise_variance = float(noise_variance_at(_checks.snr_points(_checks.number("snr_db", snr_db)))[0])
        rng = np.random.default_rng(rng if rng is None or hasattr(rng, "spawn") else _checks.integer("rng", rng, 0))
        chain = self._chain
        x = x.reshape(-1, self.samples)
        y, taps = chain.propagate(x, chain.fading.sample(len(x) * self.antennas, rng), noise_variance, rng, rng)
        return y.reshape(*batch, -1), taps.reshape(*batch, -1, self.samples)

    def receive(self, y: ArrayLike, noise_variance: float, taps: ArrayLike | None = None) -> Reception:
        """Return ``(message, is_decoded, taps)`` for samples from anywhere, shaped as :meth:`propagate` gives them.

        Without ``taps``, they are estimated from the pilots; for that, scale y to a mean signal power of about 1.
        """
        y = _checks.finite("y", y)
        shape = *self._antenna_axis, self.samples
        if y.shape[-len(shape) :] != shape:
            raise ValueError(f"y must have shape (..., {', '.join(map(str, shape))}), got {y.shape}")
        batch = _batch("y", y, len(shape))
        noise_variance = max(_checks.number("noise_variance", noise_variance, 0), 10 ** (-_checks.MAX_SNR_DB / 10))
        chain = self._chain
        y = y.reshape(-1, self.samples)
        if taps is not None:
            taps = chain.checked_taps("taps", taps, batch)
        received = chain.receive(y, noise_variance, taps)
        is_decoded = chain.is_decoded(y, noise_variance, received)
        return Reception(
            received.message.reshape(*batch, -1),
            None if is_decoded is None else is_decoded.reshape(batch)[()],
            (chain.over_the_frame(received.last_taps) if taps is None else taps).reshape(
                *batch, *self._antenna_axis, -1, self.samples
            ),
        )

    @property
    def _antenna_axis(self) -> tuple[int, ...]:
        return (self.antennas,) if self.antennas > 1 else ()

    # These two only hand the link to the analysis, which builds on this module and so is imported late.

    def simulate(
        self,
        snr_db: ArrayLike,
        *,
        min_errors: int = 100,
        max_frames: int | None = None,
        target: float | None = None,
        seed: int = 0,
        n_jobs: int | None = -1,
        checkpoint: "PathLike | None" = None,
        progress: bool = True,
    ) -> Any:
        """Send frames at each SNR (1/σ², in dB) until ``min_errors`` were wrong or ``max_frames`` were sent.

        Return a :class:`BlerCurve` if the link is coded, and else a :class:`BerCurve`. By default ``max_frames`` is
        10⁷ for an uncoded bare block, and else 10⁵. With ``target`` the SNRs are taken from the lowest up, and the
        first whose whole interval lies below that error rate is the last.

        One seed gives the same counts for any ``n_jobs``. With a ``checkpoint`` file or folder, a later call
        continues from the work done.
        """
        from vocdm.analysis.error_rates.simulation import Job

        if max_frames is None:
            max_frames = 10**5 if self.is_coded or isinstance(self.frame, Frame) else 10**7
        return Job(self, seed, n_jobs, checkpoint, progress).curve(snr_db, min_errors, max_frames, target)

    def required_snr(
        self,
        rate: float,
        *,
        within_db: float = 0.2,
        seed: int = 0,
        n_jobs: int | None = -1,
        checkpoint: "PathLike | None" = None,
        progress: bool = True,
    ) -> "RequiredSnr":
        """Find the SNR for this block error rate, or if uncoded this bit error rate: ``(snr_db, low, high)``.

        Trials go only where they decide it, until the 95 % interval reaches no further than ``within_db``.
        """
        from vocdm.analysis.error_rates.required import search

        return search(
            self, rate, within_db=within_db, seed=seed, n_jobs=n_jobs, checkpoint=checkpoint, progress=progress
        )


def _batch(name: str, array: Array, own_axes: int) -> tuple[int, ...]:
    if not array.size:
        raise ValueError(f"{name} must hold at least one frame, got shape {array.shape}")
    return array.shape[:-own_axes]
