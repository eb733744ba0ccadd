"""The distribution that importance sampling draws from.

It has a component for each of many errors e: the data admit e, the channel fades along e, and the noise
is centred halfway to s − e. Other components fade the whole channel evenly, by steps up to not at all, and all but the
last make the noise louder; they cover the remaining errors and keep every weight finite. Channels here are
whitened: h = B·white.
"""

import numpy as np

from vocdm._checks import Array
from vocdm._kernels.mixture import add_aimed_densities
from vocdm.analysis.diversity.error_patterns import differences, first_turn
from vocdm.analysis.diversity.grams import Grams, unit_errors
from vocdm.analysis.diversity.search import batches, light_patterns
from vocdm.model.bem import BEMChannel
from vocdm.model.channel import white_gaussian
from vocdm.model.constellations import Constellation, random_labels
from vocdm.model.waveforms import Waveform

_AIMED_SHARE = 0.6
_COMPONENTS = 6000
_NEIGHBOURS = 60_000


class Candidates:
    """The errors that may get a component, each up to a factor such as j.

    They are the dominant ones, the light ones, and the neighbours of those that need a component most.
    """

    def __init__(self, waveform: Waveform, channel: BEMChannel, alphabet: Constellation, dominant: Array) -> None:
        self._errors = differences(alphabet)
        self.units = np.matmul(*unit_errors(waveform, channel))
        light = light_patterns(waveform.K, self.units.shape[2], self._errors)
        dominant = np.concatenate([dominant, light[np.count_nonzero(light, axis=1) == 1]])
        self._digits = light[:0]
        self._hashes = np.empty(0, np.uint64)
        self._weights = np.empty(0)
        self._grams = Grams.of([self.units[:0]])
        self._add(dominant)
        self._dominant = len(self._digits)  # they come first
        self._add(light)
        was_seed = np.zeros(0, bool)
        for _ in range(4):
            was_seed = np.pad(was_seed, (0, len(self._digits) - len(was_seed)))
            self._add_neighbours(was_seed)

    def _add(self, digits: Array) -> None:
        # Hashes sort much faster than rows do. Two that collide, one pair in 2⁶⁴, would cost one candidate.
        keys = np.random.default_rng(0).integers(2**63, size=digits.shape[1], dtype=np.uint64) * 2 + 1
        self._hashes, first = np.unique(np.concatenate([self._hashes, digits @ keys]), return_index=True)
        new = digits[np.sort(first[first >= len(self._digits)]) - len(self._digits)]
        matrices = (
            np.tensordot(self._errors.values[some], self.units, 1) for some in batches(new, self.units.shape[2])
        )
        self._digits = np.concatenate([self._digits, new])
        self._grams = Grams.joined([self._grams, Grams.of(matrices)])
        self._weights = np.concatenate([self._weights, self._errors.weights(new)[1]])

    def _add_neighbours(self, was_seed: Array) -> None:
        """Change one symbol at a time. This finds errors of full but nearly deficient rank, which no list holds."""
        K = self._digits.shape[1]
        changes = np.arange(min(len(self._errors.values), 256), dtype=self._errors.dtype)
        need = self._terms_and_need(self._grams.diagonal.max() / 1e4)[1]
        seeds = _largest(np.where(was_seed, -np.inf, need), _NEIGHBOURS // (K * len(changes)))
        was_seed[seeds] = True
        changed = np.where(np.eye(K, dtype=bool), changes[:, None, None], self._digits[seeds, None, None])
        changed = changed.reshape(-1, K)
        self._add(first_turn(changed[changed.any(axis=1)], self._errors))

    def _terms_and_need(self, noise_variance: float) -> tuple[Array, Array]:
        """Return each error's term in the Chernoff union bound, and how much it needs a component."""
        product, total = self._grams.shrinkage(4 * noise_variance)
        K, _, rho = self.units.shape
        # The components that fade all paths alike already sample an error whose eigenvalues are nearly equal. One
        # with unequal eigenvalues needs its own component. The arithmetic mean of the factors 1/(1 + λ/4σ²) exceeds
        # their geometric mean by just that inequality, so it takes that mean's place in the Chernoff term.
        return self._weights * product, np.log(self._weights + 1e-300) + rho * np.log((total + max(rho - K, 0)) / rho)

    def choose(self, noise_variance: float) -> tuple[Array, bool]:
        """Return the errors that most need a component, and whether the dominant ones left out are negligible."""
        terms, need = self._terms_and_need(noise_variance)
        dominant = terms[: self._dominant]
        room = _COMPONENTS // len(self._errors.turned)
        vital = int(np.count_nonzero(dominant > 1e-3 * dominant.mean()))
        chosen = np.union1d(_largest(dominant, min(vital, 4 * room)), _largest(need, room))
        left_out = np.delete(dominant, chosen[chosen < len(dominant)]).sum()
        return self._digits[chosen], bool(left_out <= 0.01 * terms[chosen].sum())


def _largest(values: Array, count: int) -> Array:
    return np.argpartition(-values, min(count, len(values) - 1))[:count]


class Mixture:
    """The distribution at one SNR, aimed at these errors and their turns. ``units`` are those of the candidates."""

    def __init__(self, units: Array, alphabet: Constellation, digits: Array, noise_variance: float) -> None:
        errors = self._errors = differences(alphabet)
        self._units = units
        self._alphabet = alphabet
        self._noise_variance = noise_variance
        K, _, rho = units.shape
        turns = len(errors.turned)
        C = np.tensordot(errors.values[digits], units, 1)
        grams = C.conj().swapaxes(1, 2) @ C
        # Error e fades the channel to the covariance (I + G/4σ²)⁻¹.
        self._roots = (
            np.linalg.inv(np.linalg.cholesky(np.eye(rho) + grams / (4 * noise_variance))).conj().swapaxes(1, 2)
        )
        # Each error is drawn in proportion to its term in the Chernoff union bound.
        shrinkage = (self._roots.diagonal(axis1=1, axis2=2).real ** 2).prod(axis=1)
        terms = np.tile(errors.weights(digits)[1] * shrinkage, turns)
        self._digits = np.concatenate([relabel[digits] for relabel in errors.turned.values()])
        self._log_factors = np.log(_AIMED_SHARE * errors.flips[self._digits].sum(axis=1) / terms.sum())

        power = (np.abs(units) ** 2).sum() / K
        deepest = min(2 * rho * noise_variance / (abs(errors.values[1]) ** 2 * power), 1)
        self._fades = np.geomspace(deepest, 1, int(np.ceil(-np.log2(deepest))) + 1)
        # The errors that no component aims at are heavy, and need a burst of noise as well as a fade.
        self._loudness = np.where(self._fades < 1, min(1 + 6 / K, 2), 1)
        shares = 0.5 ** np.abs(np.arange(len(self._fades)) - 1.5) + 0.02
        self._fade_shares = (1 - _AIMED_SHARE) * shares / shares.sum()
        self._cumulative = np.cumsum(np.concatenate([_AIMED_SHARE * terms / terms.sum(), self._fade_shares]))

        # ‖He‖² + 2 Re⟨noise, He⟩ is linear in (white·whiteᴴ, Hᴴ·noise), with these coefficients.
        self._table = _features(np.tile(grams, (turns, 1, 1)), 2 * errors.values[self._digits])
        admits = np.pad(errors.admits[self._digits], ((0, -len(self._digits) % 64), (0, 0), (0, 0))).transpose(1, 2, 0)
        self._admits = np.ascontiguousarray(np.packbits(admits, axis=-1, bitorder="little")).view("<i8")
        self._senders = np.argsort(~errors.admits, axis=1, kind="stable").astype(np.uint8), errors.admits.sum(axis=1)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return whitened channels (n, paths), sent labels (n, K) and noise (n, K)."""
        K, _, rho = self._units.shape
        component = np.searchsorted(self._cumulative[:-1], rng.random(n), side="right")
        white = white_gaussian((n, rho), rng)
        noise = white_gaussian((n, K), rng, self._noise_variance)
        sent = random_labels((n, K), self._alphabet, rng)

        aimed = component < len(self._digits)
        step = component[~aimed] - len(self._digits)
        white[~aimed] *= np.sqrt(self._fades[step, None])
        noise[~aimed] *= np.sqrt(self._loudness[step, None])
        digits = self._digits[component[aimed]]
        senders, choices = self._senders
        sent[aimed] = senders[digits, rng.integers(choices[digits])]
        white[aimed] = faded = np.einsum("nij,nj->ni", self._roots[component[aimed] % len(self._roots)], white[aimed])
        noise[aimed] -= np.einsum("nri,ni->nr", np.tensordot(self._errors.values[digits], self._units, 1), faded) / 2
        return white, sent, noise

    def weights(self, white: Array, sent: Array, noise: Array) -> Array:
        """Return each sample's true density divided by the mixture's.

        Against the true density, error e's component has a density proportional to
        exp(−(‖noise + He‖² − ‖noise‖²)/2σ²) where the data admit e, and 0 elsewhere.
        """
        K, _, rho = self._units.shape
        energy = (np.abs(white) ** 2).sum(axis=1, keepdims=True)
        burst = (np.abs(noise) ** 2).sum(axis=1, keepdims=True) / self._noise_variance
        faded = energy * (1 - 1 / self._fades) - rho * np.log(self._fades)
        louder = burst * (1 - 1 / self._loudness) - K * np.log(self._loudness)
        ratios = np.exp(faded + louder) @ self._fade_shares

        matched = np.einsum("nki,ni->nk", np.tensordot(noise, self._units.conj(), (1, 1)), white.conj())
        features = _features(white[:, :, None] * white[:, None, :].conj(), matched) / (-2 * self._noise_variance)
        add_aimed_densities(features, np.ascontiguousarray(sent), self._table, self._log_factors, self._admits, ratios)
        return 1 / ratios


def _features(hermitian: Array, vectors: Array) -> Array:
    """Lay out a Hermitian matrix and a vector as reals, in sixteens, so that dot products give tr(A B) + Re⟨a, b⟩."""
    square = (hermitian.real + hermitian.imag).reshape(len(vectors), hermitian.shape[-1] ** 2)
    padding = np.zeros((len(vectors), -(square.shape[1] + 2 * vectors.shape[1]) % 16))
    return np.concatenate([square, vectors.real, vectors.imag, padding], axis=1)
