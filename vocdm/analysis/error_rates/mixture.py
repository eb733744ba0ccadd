"""The distribution that importance sampling draws from.

It has a component for each of many errors e: the data admit e, the channel fades where e is seen, and the noise
is centred halfway to s − e. Other components fade the whole channel evenly, by steps up to not at all, and all but the
last make the noise louder; they cover the remaining errors and keep every weight finite. Channels here are
whitened: h = B·white.
"""

import numpy as np

from vocdm._checks import Array
from vocdm.analysis.diversity.patterns import differences, is_first_turn
from vocdm.analysis.diversity.search import light_patterns
from vocdm.analysis.error_rates.link import Link, random_labels
from vocdm.model.channel import white_gaussian
from vocdm.model.effective import path_matrices

_AIMED_SHARE = 0.6
_COMPONENTS = 6000
_NEIGHBOURS = 60_000


class Candidates:
    """The errors that may get a component, each up to a factor such as j.

    They are the dominant ones, the light ones, and the neighbours of those that need a component most.
    """

    def __init__(self, link: Link, dominant: Array) -> None:
        self.link, self.errors = link, differences(link.alphabet)
        light = light_patterns(link.waveform.K, link.channel.rho, self.errors)
        dominant = np.concatenate([dominant, light[np.count_nonzero(light, axis=1) == 1]])
        self.digits, first = np.unique(np.concatenate([dominant, light]), axis=0, return_index=True)
        self.is_dominant = first < len(dominant)
        self.basis = np.tensordot(link.channel.covariance_root.T, path_matrices(link.waveform, link.channel), 1)
        self.eigenvalues = self._eigenvalues(self.digits)
        self._was_seed = np.zeros(len(self.digits), bool)
        for _ in range(4):
            self._add_neighbours()

    def _eigenvalues(self, digits: Array) -> Array:
        batches = np.array_split(digits, len(digits) // 4096 + 1)
        return np.concatenate([np.linalg.eigvalsh(self.grams(batch)) for batch in batches]).clip(0)

    def _add_neighbours(self) -> None:
        """Change one symbol at a time. This finds errors of full but nearly deficient rank, which no list holds."""
        (known, K), base = self.digits.shape, len(self.errors.values)
        need = self._terms_and_need(self.eigenvalues.max() / 1e4)[1]
        neediest = np.lexsort((-need, self._was_seed))[: _NEIGHBOURS // (K * base)]
        seeds = self.digits[neediest]
        self._was_seed[neediest] = True
        changed = np.where(np.eye(K, dtype=bool), np.arange(base, dtype=np.uint8)[:, None, None], seeds[:, None, None])
        turned = np.concatenate([relabel[changed.reshape(-1, K)] for relabel in self.errors.turned.values()])
        together = np.concatenate([self.digits, turned[is_first_turn(turned, self.errors)]]).astype(np.uint8)
        distinct, first = np.unique(together, axis=0, return_index=True)
        new = distinct[first >= known]
        self.digits = np.concatenate([self.digits, new])
        self.is_dominant, self._was_seed = (
            np.pad(flags, (0, len(new))) for flags in (self.is_dominant, self._was_seed)
        )
        self.eigenvalues = np.concatenate([self.eigenvalues, self._eigenvalues(new)])

    def grams(self, digits: Array) -> Array:
        columns = np.tensordot(self.errors.values[digits], self.basis, (1, 2))
        return columns.conj() @ columns.swapaxes(1, 2)

    def chernoff_terms(self, digits: Array, shrink: Array) -> Array:
        return self.errors.shares[digits].prod(axis=1) * self.errors.flips[digits].sum(axis=1) * shrink.prod(axis=1)

    def _terms_and_need(self, noise_variance: float) -> tuple[Array, Array]:
        shrink = 1 / (1 + self.eigenvalues / (4 * noise_variance))
        terms = self.chernoff_terms(self.digits, shrink)
        # An even fade serves an error badly in proportion as that error's own fade is uneven.
        return terms, np.log(terms + 1e-300) - np.log(shrink / shrink.mean(axis=1, keepdims=True)).sum(axis=1)

    def choose(self, noise_variance: float) -> tuple[Array, bool]:
        """Return the errors that most need a component, and whether the dominant ones left out are negligible."""
        terms, need = self._terms_and_need(noise_variance)
        is_vital = self.is_dominant & (terms > 1e-3 * terms[self.is_dominant].mean())
        room = _COMPONENTS // len(self.errors.turned)
        by_term = np.argsort(-terms * is_vital, kind="stable")[: min(is_vital.sum(), 4 * room)]
        chosen = np.union1d(by_term, np.argsort(-need, kind="stable")[:room])
        left_out = np.delete(terms * self.is_dominant, chosen).sum()
        digits = np.concatenate([relabel[self.digits[chosen]] for relabel in self.errors.turned.values()])
        return digits, bool(left_out <= 0.01 * terms[chosen].sum())


class Mixture:
    """The distribution at one SNR."""

    def __init__(self, candidates: Candidates, noise_variance: float) -> None:
        link, errors = self.link, self._errors = candidates.link, candidates.errors
        self.noise_variance, self._basis = noise_variance, candidates.basis
        self._digits, self.covers_dominant = candidates.choose(noise_variance)
        grams = candidates.grams(self._digits)
        eigenvalues, eigenvectors = np.linalg.eigh(grams)
        shrink = 1 / (1 + eigenvalues.clip(0) / (4 * noise_variance))
        # The symmetric root, unlike the eigenvectors, does not depend on how rounding breaks ties.
        self._roots = (eigenvectors * np.sqrt(shrink)[:, None, :]) @ eigenvectors.conj().swapaxes(1, 2)
        # Each error is drawn in proportion to its term in the Chernoff union bound.
        terms = candidates.chernoff_terms(self._digits, shrink)
        self._factors = _AIMED_SHARE * errors.flips[self._digits].sum(axis=1) / terms.sum()

        power, rho = np.trace(link.channel.covariance).real, link.channel.rho
        deepest = min(2 * rho * noise_variance / (link.alphabet.minimum_distance**2 * power), 1)
        self._fades = np.geomspace(deepest, 1, int(np.ceil(-np.log2(deepest))) + 1)
        # The errors that no component aims at are heavy, and need a burst of noise as well as a fade.
        self._loudness = np.where(self._fades < 1, min(1 + 6 / link.waveform.K, 2), 1)
        shares = 0.5 ** np.abs(np.arange(len(self._fades)) - 1.5) + 0.02
        self._fade_shares = (1 - _AIMED_SHARE) * shares / shares.sum()
        self._cumulative = np.cumsum([*(_AIMED_SHARE * terms / terms.sum()), *self._fade_shares])

        # ‖He‖² + 2 Re⟨noise, He⟩ is linear in (white·whiteᴴ, Hᴴ·noise), with these coefficients.
        self._table = _features(grams, 2 * errors.values[self._digits])
        self._forbids = np.packbits(~errors.admits[self._digits].transpose(1, 2, 0), axis=-1)  # by position and label

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return whitened channels (n, ρ), sent labels (n, K) and noise (n, K)."""
        rho, K, _ = self._basis.shape
        component = np.searchsorted(self._cumulative[:-1], rng.random(n), side="right")
        white, noise = white_gaussian((n, rho), rng), white_gaussian((n, K), rng, self.noise_variance)
        sent = random_labels((n, K), self.link.alphabet, rng)

        aimed = component < len(self._digits)
        step = component[~aimed] - len(self._digits)
        white[~aimed] *= np.sqrt(self._fades[step, None])
        noise[~aimed] *= np.sqrt(self._loudness[step, None])
        digits, admits = self._digits[component[aimed]], self._errors.admits
        sent[aimed] = np.argsort(~admits, axis=1, kind="stable")[digits, rng.integers(admits.sum(axis=1)[digits])]
        white[aimed] = np.einsum("nij,nj->ni", self._roots[component[aimed]], white[aimed])
        columns = np.tensordot(self._errors.values[digits], self._basis, (1, 2))
        noise[aimed] -= np.einsum("ni,nir->nr", white[aimed], columns) / 2
        return white, sent, noise

    def weights(self, white: Array, sent: Array, noise: Array) -> Array:
        """Return each sample's true density divided by the mixture's.

        Against the true density, error e's component has a density proportional to
        exp(−(‖noise + He‖² − ‖noise‖²)/2σ²) where the data admit e, and 0 elsewhere.
        """
        (n, rho), K, patterns = white.shape, sent.shape[1], len(self._digits)
        energy = (np.abs(white) ** 2).sum(axis=1, keepdims=True)
        burst = (np.abs(noise) ** 2).sum(axis=1, keepdims=True) / self.noise_variance
        faded = energy * (1 - 1 / self._fades) - rho * np.log(self._fades)
        louder = burst * (1 - 1 / self._loudness) - K * np.log(self._loudness)
        ratios = np.exp(faded + louder) @ self._fade_shares

        matched = np.einsum("ni,nik->nk", white.conj(), np.tensordot(noise, self._basis.conj(), (1, 1)))
        features = _features(white[:, :, None] * white[:, None, :].conj(), matched) / (-2 * self.noise_variance)
        allowed = ~np.bitwise_or.reduce(self._forbids[np.arange(K), sent], axis=1)
        for start in range(0, n, 64):
            part = slice(start, start + 64)
            exponents = features[part] @ self._table.T
            pairs = np.flatnonzero(np.unpackbits(allowed[part], axis=1, count=patterns).view(bool))
            terms = np.exp(exponents.take(pairs).clip(max=600)) * self._factors[pairs % patterns]
            ratios[part] += np.bincount(pairs // patterns, terms, len(exponents))
        return 1 / ratios


def _features(hermitian: Array, vectors: Array) -> Array:
    """Lay out a Hermitian matrix and a vector as reals, so that dot products give tr(A B) + Re⟨a, b⟩."""
    square = (hermitian.real + hermitian.imag).reshape(len(vectors), hermitian.shape[-1] ** 2)
    return np.concatenate([square, vectors.real, vectors.imag], axis=1)
