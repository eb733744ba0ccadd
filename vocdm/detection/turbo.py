"""The receiver of a frame: estimate, equalise, demap and decode, once or in rounds.

In the turbo receiver, the decoder's extrinsic bits sharpen each symbol's posterior. By expectation propagation, the
equaliser's next prior is that posterior with the equaliser's own message taken out. Without a code, the same
rounds are EP.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from vocdm._checks import Array
from vocdm.coding.frame_codes import FrameCode, NoCode
from vocdm.detection.equalisers import LMMSE, stream_means
from vocdm.detection.estimation import Estimate, Estimator, Leakage, leakage
from vocdm.detection.frame_detectors import by_matrices, can_detect, frame_labels
from vocdm.detection.lmmse import moments
from vocdm.detection.one_tap import one_tap
from vocdm.detection.own_receivers import own_estimates
from vocdm.detection.soft_bits import Posterior, posterior
from vocdm.detection.transforms import Transform, interleaved, transform_of
from vocdm.model.constellations import Constellation
from vocdm.model.fading import FrameFading, Taps
from vocdm.model.frame import Frame

ROUNDS = 5
DAMPING = 0.7  # the share of a new prior; the rest is the last one
_WIDEST = 2.0  # the largest variance of a prior
_LARGEST_FEEDBACK = 30.0  # a larger prior LLR would change no weight, and would cost the demapper its precision


class Received(NamedTuple):
    """The messages (frames, k), and the taps as estimated from the pilots alone and in the end, or as given."""

    message: Array
    is_codeword: Array
    first_taps: Taps
    last_taps: Taps


class Gaussian(NamedTuple):
    mean: Array
    variance: Array


class FrameReceiver:
    """A receiver of the given ``kind``, a name or a reader's function. It estimates taps of the ``assumed`` channel."""

    def __init__(
        self,
        frame: Frame,
        alphabet: Constellation,
        code: FrameCode,
        kind: Any,
        assumed: FrameFading | None,
        antennas: int,
    ) -> None:
        self._frame = frame
        self._alphabet = alphabet
        self._code = code
        self._kind = kind
        self.assumed = assumed
        self._antennas = antennas
        self.places = np.flatnonzero(frame.amplitudes) if isinstance(code, NoCode) else frame._interleaver()
        # Within the receiver, the symbols of a block are numbered so that every Mth belongs to one stream.
        self._order = order = self._numbering()[1]
        self._pilots = frame.pilots[:, order]
        self._amplitudes = frame.amplitudes[:, order]
        block, symbol = np.divmod(self.places, len(order))
        self._places = block * len(order) + np.argsort(order)[symbol]

    def _numbering(self) -> tuple[Transform, Array]:
        return interleaved(transform_of(self._frame.waveform), self._frame.waveform.K)

    @cached_property
    def _leakage(self) -> Leakage:
        assert self.assumed
        deviations = self._amplitudes * np.sqrt(moments(self._alphabet)[1])
        return leakage(self.assumed, self._numbering()[0], deviations)

    def receive(self, r: Array, noise_variance: float, taps: Taps | None = None) -> Received:
        """Decide from the samples that remain once the prefixes are dropped. Without taps, estimate them.

        The samples are (frames × antennas, blocks, K), with a frame's antennas next to one another, as are the taps.
        """
        transform = self._numbering()[0]
        shape = len(r) // self._antennas, *r.shape[1:]
        symbol_mean, symbol_variance = moments(self._alphabet)
        noise = np.full((*shape[:2], 1), noise_variance)
        estimator = None
        if taps is None:
            assert self.assumed
            known = self._pilots + self._amplitudes * symbol_mean
            estimator = Estimator(self.assumed, transform, known, self._leakage, noise_variance)
            taps, noise = self._believed(estimator, estimator.from_pilots(r), noise_variance)
        first_taps = last_taps = taps
        is_codeword = np.zeros(shape[0], bool)
        if isinstance(self._code, NoCode) and can_detect(self._kind, self._frame):
            return Received(self._detected_bits(taps, r, float(noise.mean())), is_codeword, taps, taps)

        prior = Gaussian(np.full(shape, symbol_mean), np.full(shape, symbol_variance))
        message = np.empty((shape[0], self._code.k), np.uint8)
        frames = np.arange(shape[0])  # those that have not been decoded yet
        feedback = None
        is_lmmse = self._kind in ("turbo", "ep", "lmmse")
        equaliser = LMMSE(taps, r, transform, self._antennas) if is_lmmse else None

        for rounds_left in reversed(range(ROUNDS if self._kind in ("turbo", "ep") else 1)):
            sent = Gaussian(self._pilots + self._amplitudes * prior.mean, self._amplitudes**2 * prior.variance)
            if equaliser:
                extrinsic = self._data_part(*equaliser.extrinsic(*sent, noise))
            elif callable(self._kind):
                extrinsic = self._own_estimates(taps, r, float(noise.mean()))
            else:
                extrinsic = self._data_part(*self._one_tap(taps, r, transform, sent.mean, noise))
            llr = self._in_code_order(extrinsic, feedback)
            decoded = self._code.decode(llr, wants_extrinsic=rounds_left > 0)
            message[frames] = decoded.message
            is_codeword[frames] = decoded.is_codeword
            goes_on = ~decoded.is_codeword
            if not (rounds_left and equaliser and goes_on.any()):
                break

            frames = frames[goes_on]
            r = r[self._at_each_antenna(goes_on)]
            noise = noise[goes_on]
            prior, extrinsic = (Gaussian(x.mean[goes_on], x.variance[goes_on]) for x in (prior, extrinsic))
            feedback = self._in_frame_order(decoded.extrinsic[goes_on])
            soft = posterior(*extrinsic, feedback, self._alphabet)
            prior = self._next_prior(prior, extrinsic, soft, transform.M if equaliser.shares_variances else None)
            if estimator:
                # The posterior means lean towards this very noise, so as pilots they would bias the estimate.
                # The next prior has that part taken out.
                symbols = self._at_each_antenna(self._pilots + self._amplitudes * prior.mean)
                estimate = estimator.refined(r, symbols, self._at_each_antenna(prior.variance / symbol_variance))
                taps, noise = self._believed(estimator, estimate, noise_variance)
                if last_taps is first_taps:
                    last_taps = Taps(first_taps.gains.copy(), first_taps.first)
                last_taps.gains[self._at_each_antenna(np.isin(np.arange(shape[0]), frames))] = taps.gains
                equaliser = LMMSE(taps, r, transform, self._antennas)
            else:
                equaliser.keep(goes_on)
        return Received(message, is_codeword, first_taps, last_taps)

    def _at_each_antenna(self, by_frame: Array) -> Array:
        return by_frame if self._antennas == 1 else np.repeat(by_frame, self._antennas, axis=0)

    def _believed(self, estimator: Estimator, estimate: Estimate, noise_variance: float) -> tuple[Taps, Array]:
        """Return the estimated taps, and the noise with the estimate's own error added."""
        return estimator.assumed.taps(estimate.h), noise_variance + estimate.error_power[:: self._antennas]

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

    def _next_prior(self, prior: Gaussian, extrinsic: Gaussian, soft: Posterior, M: int | None) -> Gaussian:
        """Divide the posterior by the extrinsic Gaussian, and damp the step.

        Where the equaliser gives each of M streams one variance, the quotient is taken with that stream's means.
        """
        carries_data = (self._amplitudes > 0).astype(float)

        def pooled(values: Array) -> Array:
            return (
                stream_means(carries_data * values, M) / np.maximum(stream_means(carries_data, M), 1e-9)
                if M
                else values
            )

        # This ratio of variances is how far the posterior mean follows its input, which is the part to take out.
        # Pooled, it must not give a symbol in a deep fade more of its own noise than the others get.
        precision = 1 / extrinsic.variance
        dependence = pooled(soft.variance * precision) * np.minimum(precision / (pooled(precision) + 1e-300), 1)
        # A posterior that is no narrower than its input would give a negative variance.
        dependence = np.minimum(dependence, _WIDEST / (extrinsic.variance + _WIDEST))
        mean = (soft.mean - dependence * extrinsic.mean) / (1 - dependence)
        variance = pooled(extrinsic.variance * dependence / (1 - dependence))
        return Gaussian(
            prior.mean + DAMPING * (mean - prior.mean), prior.variance + DAMPING * (variance - prior.variance)
        )
