"""The receiver of a frame: estimate, equalise, demap and decode, once or in rounds.

In the turbo receiver, the decoder's extrinsic bits sharpen each symbol's posterior. By expectation propagation, the
equaliser's next prior is that posterior with the equaliser's own message taken out. Without a code, the same
rounds are EP.

On a nearly singular channel the equaliser's error lies in a few directions, and can be far above the variance that it
predicts. The rounds then diverge, so such a frame starts again with more careful ones.
"""

from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from vocdm._checks import Array
from vocdm.coding.frame_codes import FrameCode, NoCode
from vocdm.detection.equalisers import LMMSE
from vocdm.detection.estimation import Estimator
from vocdm.detection.frame_detectors import by_matrices, can_detect, frame_labels
from vocdm.detection.interference import Interference
from vocdm.detection.lmmse import moments
from vocdm.detection.one_tap import one_tap
from vocdm.detection.own_receivers import own_estimates
from vocdm.detection.priors import Gaussian, frame_means, misfit, next_prior, pooled
from vocdm.detection.segments import Segments
from vocdm.detection.soft_bits import posterior
from vocdm.detection.transforms import Transform, interleaved, transform_of
from vocdm.model.channel import AWGN
from vocdm.model.constellations import Constellation
from vocdm.model.fading import FrameFading, Taps
from vocdm.model.frame import Frame

ROUNDS = 5
_CAREFUL_ROUNDS = 40
_QUIET = 1 / 40  # The rounds diverge only in noise below this share of the points' least squared distance.
_DIVERGED = 1.5  # a frame's mean misfit, which stays near 1 as long as noise alone is at fault
_UNINFORMED = 0.9  # Soft symbols with this share of their variance left tell too little to trust an estimate from them.
_LARGEST_FEEDBACK = 30.0  # a larger prior LLR would change no weight, and would cost the demapper its precision


class Received(NamedTuple):
    """The messages (frames, k), and the taps as estimated from the pilots alone and in the end, or as given."""

    message: Array
    is_codeword: Array
    first_taps: Taps
    last_taps: Taps


class FrameReceiver:
    """A receiver of the given ``kind``, a name or a reader's function. It estimates taps of the ``assumed`` channel."""

    def __init__(
        self, frame: Frame, alphabet: Constellation, code: FrameCode, kind: Any, assumed: FrameFading, antennas: int
    ) -> None:
        self._frame = frame
        self._alphabet = alphabet
        self._code = code
        self._kind = kind
        self._assumed = assumed
        self._antennas = antennas
        self.places = np.flatnonzero(frame.amplitudes) if isinstance(code, NoCode) else frame._interleaver()
        # Within the receiver, the symbols of a block are numbered so that every Mth belongs to one stream.
        self._order = order = self._numbering()[1]
        self._pilots = frame.pilots[:, order]
        self._amplitudes = frame.amplitudes[:, order]
        self._is_data = self._amplitudes > 0
        block, symbol = np.divmod(self.places, len(order))
        self._places = block * len(order) + np.argsort(order)[symbol]

    def _numbering(self) -> tuple[Transform, Array]:
        return interleaved(transform_of(self._frame.waveform), self._frame.waveform.K)

    @cached_property
    def _interference(self) -> Interference:
        deviations = self._amplitudes * np.sqrt(moments(self._alphabet)[1])
        return Interference(Segments(self._frame, self._assumed.channel), self._numbering()[0], deviations)

    @lru_cache(maxsize=1)  # noqa: B019  The batches of one SNR share an estimator, which is not sent to workers.
    def _estimator(self, noise_variance: float) -> Estimator:
        known = self._pilots + self._amplitudes * moments(self._alphabet)[0]
        return Estimator(self._interference, self._numbering()[0], known, noise_variance)

    def receive(self, r: Array, noise_variance: float, taps: Taps | None = None) -> Received:
        """Decide from the samples that remain once the prefixes are dropped. Without taps, estimate them.

        The samples are (frames × antennas, blocks, K), with a frame's antennas next to one another, as are the taps.
        """
        frames = len(r) // self._antennas
        noise = np.full((frames, r.shape[1], 1), noise_variance)
        estimator = None
        if taps is None:
            if isinstance(self._assumed.channel, AWGN):  # Without fading there is nothing to learn.
                taps = self._assumed.taps(np.ones((*r.shape[:2], 1)))
            else:
                estimator = self._estimator(noise_variance)
                taps, error_power = estimator.from_pilots(r)
                noise += error_power[:: self._antennas]
        if isinstance(self._code, NoCode) and can_detect(self._kind, self._frame):
            return Received(self._detected_bits(taps, r, float(noise.mean())), np.zeros(frames, bool), taps, taps)

        received, has_diverged = self._in_rounds(r, taps, noise, estimator, is_careful=False)
        if has_diverged.any():
            again = self._at_each_antenna(has_diverged)
            retried = self._in_rounds(r[again], taps.of(again), noise[has_diverged], estimator, is_careful=True)[0]
            received.message[has_diverged] = retried.message
            received.is_codeword[has_diverged] = retried.is_codeword
            if estimator:
                received.last_taps.gains[again] = retried.last_taps.gains
        return received

    def _in_rounds(
        self, r: Array, taps: Taps, noise: Array, estimator: Estimator | None, is_careful: bool
    ) -> tuple[Received, Array]:
        """Return what was received, and for which frames the rounds diverged. The noise holds the taps' error."""
        transform = self._numbering()[0]
        rounds = _CAREFUL_ROUNDS if is_careful else ROUNDS if self._kind in ("turbo", "ep") else 1
        shape = len(noise), *r.shape[1:]
        symbol_mean, symbol_variance = moments(self._alphabet)
        prior = Gaussian(np.broadcast_to(symbol_mean, shape), np.broadcast_to(symbol_variance, shape))
        last_taps = Taps(taps.gains.copy(), taps.first) if estimator and rounds > 1 else taps
        received = Received(np.empty((shape[0], self._code.k), np.uint8), np.zeros(shape[0], bool), taps, last_taps)
        is_quiet = noise.mean(axis=(1, 2)) < _QUIET * self._alphabet.minimum_distance**2
        has_diverged = np.zeros(shape[0], bool)
        frames = np.arange(shape[0])  # those that have not been decoded yet
        feedback = None
        equaliser = LMMSE(taps, r, transform, self._antennas) if self._kind in ("turbo", "ep", "lmmse") else None

        for rounds_left in reversed(range(rounds)):
            sent = self._with_pilots(prior)
            if equaliser:
                extrinsic = self._data_part(*equaliser.extrinsic(*sent, noise))
            elif callable(self._kind):
                extrinsic = self._own_estimates(taps, r, float(noise.mean()))
            else:
                extrinsic = self._data_part(*self._one_tap(taps, r, transform, sent.mean, noise))
            if is_careful:  # Believe the estimates' distance from the points, where that is larger than predicted.
                alone = posterior(*extrinsic, None, self._alphabet)
                excess = pooled(misfit(extrinsic, alone), self._is_data, transform.M)
                extrinsic = Gaussian(extrinsic.mean, extrinsic.variance * np.maximum(excess, 1))
            decoded = self._code.decode(self._in_code_order(extrinsic, feedback), wants_extrinsic=rounds_left > 0)
            received.message[frames] = decoded.message
            received.is_codeword[frames] = decoded.is_codeword
            goes_on = ~decoded.is_codeword
            if taps is not received.first_taps:
                is_informed = frame_means(prior.variance, self._is_data) < _UNINFORMED * symbol_variance
                is_final = decoded.is_codeword | (is_informed & (rounds_left == 0))
                by_frame = last_taps.gains.reshape(shape[0], self._antennas, *taps.gains.shape[1:])
                by_frame[frames[is_final]] = taps.gains.reshape(-1, *by_frame.shape[1:])[is_final]
            if not (rounds_left and equaliser and goes_on.any()):
                break

            frames = frames[goes_on]
            r = r[self._at_each_antenna(goes_on)]
            extrinsic = extrinsic.of(goes_on)
            feedback = self._in_frame_order(decoded.extrinsic[goes_on])
            soft = posterior(*extrinsic, feedback, self._alphabet)
            if is_quiet.any():
                has_diverged[frames] |= frame_means(misfit(extrinsic, soft), self._is_data) > _DIVERGED
            streams = transform.M if equaliser.shares_variances else None
            prior = next_prior(prior.of(goes_on), extrinsic, soft, self._is_data, streams, is_careful)
            if estimator:
                # The posterior means lean towards this very noise, so as pilots they would bias the estimate.
                # The next prior has that part taken out.
                symbols = self._at_each_antenna(self._with_pilots(prior).mean)
                unknown_share = self._at_each_antenna(prior.variance / symbol_variance)
                taps, error_power = estimator.refined(r, symbols, unknown_share)
                noise = estimator.noise_variance + error_power[:: self._antennas]
                equaliser = LMMSE(taps, r, transform, self._antennas)
            else:
                noise = noise[goes_on]
                equaliser.keep(goes_on)
        return received, has_diverged & is_quiet & ~received.is_codeword

    def _at_each_antenna(self, by_frame: Array) -> Array:
        return by_frame if self._antennas == 1 else np.repeat(by_frame, self._antennas, axis=0)

    def _detected_bits(self, taps: Taps, r: Array, noise_variance: float) -> Array:
        labels = frame_labels(self._kind, self._frame, self._alphabet, self._antennas, taps, r, noise_variance)
        shifts = np.arange(self._alphabet.bits_per_symbol, dtype=np.uint8)[::-1]
        return (labels.reshape(len(labels), -1)[:, self.places, None] >> shifts & 1).reshape(len(labels), -1)

    def _own_estimates(self, taps: Taps, r: Array, noise_variance: float) -> Gaussian:
        equalise = partial(own_estimates, self._kind, self._alphabet, noise_variance)
        found = by_matrices(equalise, self._frame, self._antennas, taps, r)[:, :, self._order]
        return Gaussian(found[..., 0], found[..., 1].real)

    def _one_tap(self, taps: Taps, r: Array, transform: Transform, prior: Array, noise: Array) -> tuple[Array, Array]:
        """Equalise each antenna alone, and combine them by maximum ratio."""
        mean, variance = one_tap(taps, r, transform, self._at_each_antenna(prior), self._at_each_antenna(noise))
        if self._antennas == 1:
            return mean, variance
        precision = 1 / variance.reshape(len(prior), self._antennas, *prior.shape[1:])
        total = precision.sum(axis=1)
        return (precision * mean.reshape(precision.shape)).sum(axis=1) / total, 1 / total

    def _with_pilots(self, data: Gaussian) -> Gaussian:
        if not self._pilots.any():
            return data
        return Gaussian(self._pilots + self._amplitudes * data.mean, self._amplitudes**2 * data.variance)

    def _data_part(self, mean: Array, variance: Array) -> Gaussian:
        """Take out the pilots and the data's amplitudes. What this gives where there are no data is never used."""
        if not self._pilots.any():
            return Gaussian(mean, variance)
        scale = 1 / np.where(self._amplitudes > 0, self._amplitudes, 1)
        return Gaussian((mean - self._pilots) * scale, variance * scale**2)

    def _in_code_order(self, extrinsic: Gaussian, feedback: Array | None) -> Array:
        """Return the demapper's extrinsic LLRs, deinterleaved: (frames, n)."""
        llr = posterior(*extrinsic, feedback, self._alphabet).llr
        llr = llr if feedback is None else llr - feedback
        return llr.reshape(len(llr), -1, llr.shape[-1]).take(self._places, axis=1).reshape(len(llr), -1)

    def _in_frame_order(self, llr: Array) -> Array:
        size = self._alphabet.bits_per_symbol
        spread = np.zeros((len(llr), self._pilots.size, size), np.float32)
        spread[:, self._places] = np.clip(llr, -_LARGEST_FEEDBACK, _LARGEST_FEEDBACK).reshape(len(llr), -1, size)
        return spread.reshape(len(llr), *self._pilots.shape, size)
