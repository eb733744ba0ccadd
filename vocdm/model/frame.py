"""A frame: several blocks of one waveform, each behind its own prefix, and the pilots among their symbols."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vocdm import _checks
from vocdm._checks import Array
from vocdm.model.channel import Channel
from vocdm.model.guards import guard_pilot
from vocdm.model.subclasses import ByValue, built_in
from vocdm.model.waveforms import Waveform, check_link, check_waveform

MAX_SYMBOLS = 2**22


@built_in
class Frame(ByValue):
    """``blocks`` blocks of a waveform, each behind a cyclic prefix of ``prefix`` samples.

    With :class:`OFDM` this is CP-OFDM, and with :class:`SC` it is DFT-s-OFDM. Symbol k of block b is
    ``pilots[b, k] + amplitudes[b, k] * data``, and the mean power is 1.

    >>> from vocdm import OFDM
    >>> frame = Frame(OFDM(64), blocks=16, prefix=4)
    >>> print(frame, frame.samples, frame.data_symbols)
    16 × OFDM(64) 1088 1024
    """

    def __init__(self, waveform: Waveform, blocks: int = 1, prefix: int = 0) -> None:
        check_waveform(waveform)
        self._start(waveform, blocks, prefix)

    def _start(self, waveform: Waveform, blocks: int, prefix: int) -> None:
        self._waveform = waveform
        self._blocks = _checks.integer("blocks", blocks, 1)
        self._prefix = _checks.integer("prefix", prefix, 0)
        if self.prefix > waveform.K:
            raise ValueError(f"prefix must be at most the block's K = {waveform.K} samples, got {self.prefix}")
        if self.blocks * waveform.K > MAX_SYMBOLS:
            raise ValueError(f"blocks × K must be at most {MAX_SYMBOLS:,}, got {self.blocks} × {waveform.K}")
        self._pilots = _checks.frozen(np.zeros((self.blocks, waveform.K), complex))
        self._amplitudes = _checks.frozen(np.ones((self.blocks, waveform.K)))
        self._pattern = ""
        self._protected_share: float | None = None

    def __str__(self) -> str:
        name = str(self.waveform)
        name = name if "(" in name else f"{name}({self.waveform.K})"
        return ", ".join(filter(None, [f"{self.blocks} × {name}" if self.blocks > 1 else name, self._pattern]))

    def __repr__(self) -> str:
        bare = f"Frame({self.waveform!r}, blocks={self.blocks}, prefix={self.prefix})"
        return f"<{bare} with {self._pattern}>" if self._pattern else bare

    def _value(self) -> tuple[Any, ...]:
        return self.waveform, self.prefix, self.pilots, self.amplitudes

    @property
    def waveform(self) -> Waveform:
        """The waveform of each block."""
        return self._waveform

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return self._blocks

    @property
    def prefix(self) -> int:
        """The samples in each block's prefix."""
        return self._prefix

    @property
    def samples(self) -> int:
        """The air time: blocks × (K + prefix)."""
        return self.blocks * (self.waveform.K + self.prefix)

    @property
    def data_symbols(self) -> int:
        """The number of symbols that carry data."""
        return int(np.count_nonzero(self.amplitudes))

    @property
    def pilots(self) -> Array:
        """The known part of each symbol: (blocks, K)."""
        return self._pilots

    @property
    def amplitudes(self) -> Array:
        """The factor on each symbol's data, which is 0 on pilots and guards: (blocks, K)."""
        return self._amplitudes

    @property
    def protected_share(self) -> float | None:
        """The share of an embedded pilot's received energy that its guards protect; None for other frames."""
        return self._protected_share

    def with_pilots(self, where: ArrayLike) -> "Frame":
        """Put pseudo-random QPSK pilots in the place of data, where the booleans (blocks, K) are true."""
        is_pilot = _checks.numeric("where", where, float)
        if is_pilot.shape != self.pilots.shape:
            raise ValueError(f"where must have the shape (blocks, K) = {self.pilots.shape}, got {is_pilot.shape}")
        is_pilot = _checks.bits("where", is_pilot, self.waveform.K).astype(bool)
        if not is_pilot.any():
            raise ValueError("where must mark at least one pilot, and it marks none")
        count = int(is_pilot.sum())
        return self._with(self._training() * is_pilot, ~is_pilot, f"{count} pilot{'s' * (count > 1)}")

    def with_superimposed_pilots(self, share: float) -> "Frame":
        """Add a pseudo-random QPSK pilot to every symbol, with this share of the power."""
        share = _checks.share("share", share)
        amplitudes = np.full(self.pilots.shape, np.sqrt(1 - share))
        return self._with(self._training() * np.sqrt(share), amplitudes, f"{100 * share:.3g} % superimposed pilots")

    def with_embedded_pilot(self, channel: Channel, protected: float = 0.95) -> "Frame":
        """Put one pilot in each block, amid the empty guards that keep data away from its echoes on this channel.

        The pilot gets the guards' power as well as its own. On the paper's channel, every echo is protected. On a
        :class:`TDLChannel` the leakage never ends. There the echoes are the fewest symbols that hold the share
        ``protected`` of the pilot's energy, and a guard is any symbol that would leak more than the rest into them.
        """
        K = self.waveform.K
        channel = check_link(self.waveform, channel)
        is_empty, share = guard_pilot(self.waveform, channel, K // 2, _checks.share("protected", protected))
        if is_empty.all():
            raise ValueError(
                f"the guards that {self.waveform} needs on {channel} take all {K} symbols of a block, and leave no "
                "room for data; take a longer block or other pilots"
            )
        pilots = np.zeros(self.pilots.shape)
        pilots[:, K // 2] = np.sqrt(is_empty.sum())
        frame = self._with(pilots, np.tile(~is_empty, (self.blocks, 1)), f"embedded pilot, {is_empty.sum() - 1} guards")
        frame._protected_share = share
        return frame

    def _training(self) -> Array:
        """The same sequence for every frame of this size. Raw bits do not change between NumPy's releases."""
        quarters = np.random.SFC64(1).random_raw(self.pilots.size) >> 62
        return np.exp(0.5j * np.pi * (quarters + 0.5)).reshape(self.pilots.shape)

    def _with(self, pilots: Any, amplitudes: Any, pattern: str) -> "Frame":
        if self._pattern:
            raise ValueError(f"the frame has pilots already ({self._pattern}); start from one that has none")
        if not np.any(amplitudes):
            raise ValueError("the pilots take every symbol of the frame, and leave no room for data")
        frame = copy.copy(self)
        frame._pilots = _checks.frozen(np.asarray(pilots, complex))
        frame._amplitudes = _checks.frozen(np.asarray(amplitudes, float))
        frame._pattern = pattern
        return frame

    def _without_prefixes(self, samples: Array) -> Array:
        """Map (..., samples) to (..., blocks, K)."""
        return samples.reshape(*samples.shape[:-1], self.blocks, self.waveform.K + self.prefix)[..., self.prefix :]

    def _with_prefixes(self, blocks: Array) -> Array:
        """Map (..., blocks, K) to (..., samples)."""
        prefixes = blocks[..., self.waveform.K - self.prefix :]
        return np.concatenate([prefixes, blocks], axis=-1).reshape(*blocks.shape[:-2], self.samples)

    def _interleaver(self) -> Array:
        """Return the place in the flattened frame of each of the code's symbols: fixed, and pseudo-random."""
        places = np.flatnonzero(self.amplitudes)
        return places[np.argsort(np.random.SFC64(2).random_raw(len(places)), kind="stable")]


def check_frame(frame: Any) -> Frame:
    if not isinstance(frame, Frame):
        raise ValueError(f"frame must be a Frame, such as Frame(VOCDM(64, 16), prefix=4); got {frame!r:.80}")
    check_waveform(frame.waveform)
    return frame
