"""The receiver of a coded frame: estimate, equalise, demap and decode, once or in rounds.

In the turbo receiver, the decoder's extrinsic bits sharpen each symbol's posterior. By expectation propagation, the
equaliser's next prior is that posterior with the equaliser's own message taken out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vocdm._checks import Array
from vocdm.coding.frame_codes import FrameCode
from vocdm.detection.equalisers import LMMSE, stream_means
from vocdm.detection.estimation import Estimate, Estimator, Leakage, leakage
from vocdm.detection.lmmse import moments
from vocdm.detection.one_tap import one_tap
from vocdm.detection.soft_bits import Posterior, posterior
from vocdm.detection.transforms import Transform, interleaved, transform_of
from vocdm.model.constellations import Constellation
from vocdm.model.fading import FrameFading, Taps
from vocdm.model.frame import Frame

ROUNDS = {"turbo": 5, "lmmse": 1, "one-tap": 1}
DAMPING = 0.7  # the share of a new prior; the rest is the last one
_WIDEST = 2.0  # the largest variance of a prior
_LARGEST_FEEDBACK = 30.0  # a larger prior LLR would change no weight, and would cost the demapper its precision


class Received(NamedTuple):
    """The messages (frames, k), and the channel's coefficients as estimated from the pilots alone and in the end."""

    message: Array
    first_estimate: Array | None
    last_estimate: Array | None


class Gaussian(NamedTuple):
    mean: Array
    variance: Array


class FrameReceiver:
    """A receiver of the given ``kind``. With an ``assumed`` channel it estimates the taps; else it is told them."""

    def __init__(
        self, frame: Frame, alphabet: Constellation, code: FrameCode, kind: str, assumed: FrameFading | None
    ) -> None:
        self._frame = frame
        self._alphabet = alphabet
        self._code = code
        self._kind = kind
        self.assumed = assumed
        # Within the receiver, the symbols of a block are numbered so that every Mth belongs to one stream.
        order = self._numbering()[1]
        self._pilots = frame.pilots[:, order]
        self._amplitudes = frame.amplitudes[:, order]
        block, symbol = np.divmod(frame._interleaver(), len(order))
        self._places = block * len(order) + np.argsort(order)[symbol]

    def _numbering(self) -> tuple[Transform, Array]:
        return interleaved(transform_of(self._frame.waveform), self._frame.waveform.K)

    @cached_property
    def _leakage(self) -> Leakage:
        assert self.assumed
        deviations = self._amplitudes * np.sqrt(moments(self._alphabet)[1])
        return leakage(self.assumed, self._numbering()[0], deviations)

    def receive(self, r: Array, noise_variance: float, taps: Taps | None = None) -> Received:
        """Decide from the samples (frames, blocks, K) that remain once the prefixes are dropped."""
        transform = self._numbering()[0]
        symbol_mean, symbol_variance = moments(self._alphabet)
        prior = Gaussian(np.full(r.shape, symbol_mean), np.full(r.shape, symbol_variance))
        noise = np.full((*r.shape[:2], 1), noise_variance)
        message = np.empty((len(r), self._code.k), np.uint8)
        frames = np.arange(len(r))  # those that have not been decoded yet
        feedback = first_h = last_h = estimator = None

        if self.assumed:
            known = self._pilots + self._amplitudes * symbol_mean
            estimator = Estimator(self.assumed, transform, known, self._leakage, noise_variance)
            estimate = estimator.from_pilots(r)
            first_h = estimate.h
            last_h = estimate.h.copy()
            taps, noise = _believed(estimator, estimate, noise_variance)
        assert taps
        equaliser = None if self._kind == "one-tap" else LMMSE(taps, r, transform)

        for rounds_left in reversed(range(ROUNDS[self._kind])):
            sent = Gaussian(self._pilots + self._amplitudes * prior.mean, self._amplitudes**2 * prior.variance)
            equalised = (
                equaliser.extrinsic(*sent, noise) if equaliser else one_tap(taps, r, transform, sent.mean, noise)
            )
            extrinsic = self._data_part(*equalised)
            llr = self._in_code_order(extrinsic, feedback)
            decoded = self._code.decode(llr, wants_extrinsic=rounds_left > 0)
            message[frames] = decoded.message
            goes_on = ~decoded.is_codeword
            if not (rounds_left and equaliser and goes_on.any()):
                break

            frames = frames[goes_on]
            r = r[goes_on]
            noise = noise[goes_on]
            prior, extrinsic = (Gaussian(x.mean[goes_on], x.variance[goes_on]) for x in (prior, extrinsic))
            feedback = self._in_frame_order(decoded.extrinsic[goes_on])
            soft = posterior(*extrinsic, feedback, self._alphabet)
            prior = self._next_prior(prior, extrinsic, soft, transform.M if equaliser.shares_variances else None)
            if estimator and last_h is not None:
                # The posterior means lean towards this very noise, so as pilots they would bias the estimate.
                # The next prior has that part taken out.
                symbols = self._pilots + self._amplitudes * prior.mean
                estimate = estimator.refined(r, symbols, prior.variance / symbol_variance)
                last_h[frames] = estimate.h
                taps, noise = _believed(estimator, estimate, noise_variance)
                equaliser = LMMSE(taps, r, transform)
            else:
                equaliser.keep(goes_on)
        return Received(message, first_h, last_h)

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


def _believed(estimator: Estimator, estimate: Estimate, noise_variance: float) -> tuple[Taps, Array]:
    """Return the estimated taps, and the noise with the estimate's own error added."""
    return estimator.assumed.taps(estimate.h), noise_variance + estimate.error_power
