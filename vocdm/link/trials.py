"""A link as a trial for the runner: random frames sent, received and counted."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from vocdm import _checks
from vocdm._checks import Array
from vocdm.detection.equations import blocks_at_once
from vocdm.detection.ml import WORK_LIMIT, WorkLimitError
from vocdm.detection.turbo import Received
from vocdm.link.block_trial import BlockTrial, batch_sizes, error_sums
from vocdm.link.chain import Chain, pass_through
from vocdm.link.link import Link
from vocdm.model.channel import noise_variance_at, white_gaussian
from vocdm.model.fading import Taps
from vocdm.model.frame import Frame

_TAPS_AT_ONCE = 2**23

# Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each batch would get fresh pages
# from the system, which takes up to a third of the time. The block is never touched, so it costs no memory.
np.empty(31 * 2**20, np.uint8)


def trial_of(link: Link, work_limit: int = WORK_LIMIT) -> "BlockTrial | FrameTrial":
    return replace(link._block_trial, work_limit=work_limit) if link._block_trial else FrameTrial(link)


def paired_trials(links: list[Link], work_limit: int = WORK_LIMIT) -> "dict[Link, BlockTrial | FrameTrial]":
    """Return trials in whose ``wrong_bits`` the links of one channel meet the same fades.

    The fused engine's draws depend on the block and the detector, so it serves only if all the links share those.
    """
    first = links[0]
    if all(link._block_trial and link.samples == first.samples and link.receiver == first.receiver for link in links):
        return {link: trial_of(link, work_limit) for link in links}
    span = max(link.samples for link in links)
    return {link: FrameTrial(link, span) for link in links}


def largest_chunk(frame: Frame) -> int:
    """About half a second's work."""
    return int(np.clip(2**18 // frame.pilots.size, 1, 2**12))


def batches(frames: int, frame: Frame, lags: int, antennas: int) -> list[int]:
    """Split a chunk into the frames that are drawn together. A seed's counts depend on this."""
    return batch_sizes(frames, blocks_at_once(frame.waveform.K, lags) // (frame.blocks * -(-antennas // 2)))


class FrameTrial:
    unit: ClassVar = "frames"
    refusals: ClassVar[tuple[type[Exception], ...]] = (WorkLimitError,)
    sums: ClassVar[tuple[str, ...]] = (
        *("frame_errors", "bit_errors", "squared_errors"),
        *("tap_energy", "first_misfit", "last_misfit"),
    )

    def __init__(self, link: Link, span: int | None = None) -> None:
        self._link = link
        self._span = span or link.samples
        self._chain = link._chain if self._span == link.samples else Chain(link, span)
        self._chain.further_noise  # noqa: B018  an amplifier's level is found here, and not in every worker

    @property
    def label(self) -> str:
        return str(self._link.frame)

    @property
    def largest_chunk(self) -> int:
        return largest_chunk(self._chain.frame)

    def count(self, frames: int, snr_db: float, rng: np.random.Generator) -> list[Any]:
        link = self._link
        fading = self._chain.fading
        errors = np.zeros(3, np.int64)
        energies = np.zeros(3)
        for n in batches(frames, self._chain.frame, len(fading.lags), link.antennas):
            wrong, taps, received = self._send(fading.sample(n * link.antennas, rng), rng, rng, snr_db)
            errors += error_sums(wrong)
            if not link.known_channel:
                energy = _inner(taps.gains, taps.gains)
                first = _misfit(taps, energy, received.first_taps)
                is_refined = received.last_taps is not received.first_taps
                energies += energy, first, _misfit(taps, energy, received.last_taps) if is_refined else first
        return errors.tolist() + energies.tolist()

    def wrong_bits(self, frames: int, snr_db: float, rng: np.random.Generator) -> Array:
        """Return each frame's wrong bits. Its fades and its interference depend on no other part of the link."""
        fading = self._chain.fading
        antennas = self._link.antennas
        lags = len(fading.lags)
        size = min(blocks_at_once(self._span, lags), _TAPS_AT_ONCE // (self._span * lags * antennas))
        wrong = []
        for n in batch_sizes(frames, size):
            fades, impairing, own = (np.random.Generator(np.random.SFC64(s)) for s in rng.integers(2**63, size=3))
            # The frames come last, so that more antennas or more blocks leave the first ones' draws as they are.
            h = np.reshape(fading.channel.sample(antennas * fading.draws * n, fades), (antennas, fading.draws, n, -1))
            by_frame = h.transpose(2, 0, 1, 3).reshape(n * antennas, fading.draws, -1)
            wrong.append(self._send(by_frame, impairing, own, snr_db)[0])
        return np.concatenate(wrong)

    def _send(
        self, h: Array, impairing: np.random.Generator, rng: np.random.Generator, snr_db: float
    ) -> tuple[Array, Taps, Received]:
        """Send random messages over channels with the coefficients h. Return the wrong bits and the true taps."""
        link = self._link
        chain = self._chain
        noise_variance = float(noise_variance_at(snr_db))
        size = len(h) // link.antennas, chain.code.k
        if link.amplifier or link.impairments or link.estimator or not chain.is_cyclic:
            message = rng.integers(2, size=size, dtype=np.uint8)
            x = chain.frame._with_prefixes(chain.modulate(message))
            y, whole_taps = chain.propagate(x, h, noise_variance, impairing, rng)
            taps = chain.in_blocks(whole_taps)
            received = chain.receive(y, noise_variance, whole_taps if link.known_channel else None)
        else:  # nothing here looks at the prefixes, so they are never made
            taps = chain.fading.taps(h)
            noise = white_gaussian((len(h), *chain.frame.pilots.shape), rng, noise_variance)
            message = rng.integers(2, size=size, dtype=np.uint8)
            u = np.repeat(chain.modulate(message), link.antennas, axis=0)
            r = _checks.finite("the output of the channel", pass_through(taps, u, noise))
            received = chain.receiver.receive(r, noise_variance, taps if link.known_channel else None)
        return np.count_nonzero(received.message != message, axis=1), taps, received


def _inner(a: Array, b: Array) -> float:
    return float(np.vecdot(a, b).real.sum())


def _misfit(true: Taps, true_energy: float, estimated: Taps) -> float:
    """Return ‖H − Ĥ‖², summed over the frames. The two may span different lags."""
    lags, K = estimated.gains.shape[2:]
    misfit = true_energy + _inner(estimated.gains, estimated.gains)
    for index in range(true.gains.shape[2]):
        if (twin := (true.first + index - estimated.first) % K) < lags:
            misfit -= 2 * _inner(true.gains[:, :, index], estimated.gains[:, :, twin])
    return max(misfit, 0)
