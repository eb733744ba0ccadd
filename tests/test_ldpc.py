import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import gaussian
from scipy import sparse

from vocdm import LDPC, constellation
from vocdm.coding.frame_codes import frame_code, split_evenly
from vocdm.coding.graphs import LIFTING_SETS, LiftedGraph
from vocdm.detection.soft_bits import posterior
from vocdm.model.constellations import strongest_bits_first

# These come from the encoder of Sionna 2.2.0.
with (Path(__file__).parent / "data" / "ldpc-codewords.csv").open() as file:
    CODEWORDS = list(csv.DictReader(file))


def unpacked(digits, length):
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8))[:length]


def parity_checks(graph):
    z = np.arange(graph.Z)
    rows = graph.rows[:, None] * graph.Z + z
    columns = graph.columns[:, None] * graph.Z + (z + graph.shifts[:, None]) % graph.Z
    return sparse.csr_array((np.ones(rows.size, int), (rows.ravel(), columns.ravel())))


@pytest.mark.parametrize("row", CODEWORDS, ids=lambda row: f"{row['k']},{row['n']},{row['bits_per_symbol']}")
def test_codewords_match_another_encoders(row):
    code = LDPC(int(row["k"]), int(row["n"]), int(row["bits_per_symbol"]))
    message, word = unpacked(row["message"], code.k), unpacked(row["codeword"], code.n)
    assert_array_equal(code.encode(message), word)
    for size in (1, 20, 1e30, np.inf):
        assert_array_equal(code.decode(size * (1 - 2.0 * word)), message)


@pytest.mark.parametrize(("base_graph", "rows", "columns"), [(1, 46, 68), (2, 42, 52)])
def test_every_lifting_size_satisfies_its_checks_and_decodes(base_graph, rows, columns, rng):
    assert len(LIFTING_SETS) == 51
    for Z in LIFTING_SETS:
        graph = LiftedGraph(base_graph, Z, columns)
        word = graph.encode(rng.integers(2, size=(1, columns - rows, Z)))
        H = parity_checks(graph)
        assert H.shape == (rows * Z, columns * Z) and word.any() and not (H @ word.ravel() % 2).any()
        llr = np.float32(4 - 8.0 * word)
        llr[:, :2] = 0  # these columns are never sent
        extrinsic, is_codeword = graph.decode(llr, 20, True)
        assert is_codeword[0]
        assert_array_equal(llr + extrinsic < 0, word)


def layered_sum_product(H, llr, iterations):
    """One check at a time, with the textbook rule. Return what the checks add."""
    total, messages = llr.copy(), np.zeros(H.nnz)
    for _ in range(iterations):
        for row in range(H.shape[0]):
            edges = slice(H.indptr[row], H.indptr[row + 1])
            inputs = total[H.indices[edges]] - messages[edges]
            halves = np.where(np.eye(len(inputs), dtype=bool), 1, np.tanh(inputs / 2))
            messages[edges] = 2 * np.arctanh(halves.prod(axis=1))
            total[H.indices[edges]] = inputs + messages[edges]
    return total - llr


@pytest.mark.parametrize(("base_graph", "Z", "columns"), [(1, 5, 30), (2, 18, 20), (2, 32, 14)])
def test_the_decoder_is_sum_product(base_graph, Z, columns, rng):
    graph = LiftedGraph(base_graph, Z, columns)
    llr = np.float32(2 + 2 * rng.standard_normal((1, columns, Z)))
    expected = layered_sum_product(parity_checks(graph), llr.ravel().astype(float), 3)
    assert_allclose(graph.decode(llr, 3, False)[0].ravel(), expected, atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize(("size", "expected"), [(10, 9.307), (50, 49.307)])
def test_a_check_on_large_llrs_does_not_overflow(size, expected):
    graph = LiftedGraph(2, 2, 52)
    last = graph.columns[graph.rows == 41]  # the last of these takes part in no other check
    llr = np.zeros((1, 52, 2), np.float32)
    llr[0, last[:-1]] = [[size], [size], [1e4]]
    assert graph.decode(llr, 1, False)[0][0, last[-1]] == pytest.approx(expected, abs=1e-3)


def test_the_block_error_rate_on_awgn(rng):
    code, variance = LDPC(1024, 2048), 10**-0.1
    message = rng.integers(2, size=(1500, code.k))
    received = 1 - 2.0 * code.encode(message) + np.sqrt(variance) * rng.standard_normal((1500, code.n))
    # Recorded at this Eb/N0 of 1 dB from a separate layered sum-product decoder, which is not in this repository.
    assert (code.decode(2 * received / variance) != message).any(axis=1).mean() == pytest.approx(0.12, abs=0.025)


@pytest.mark.parametrize("size", [16, 1e3, np.inf])
def test_extrinsic_llrs_are_finite_and_have_the_sent_sign(size, rng):
    code = LDPC(500, 1000, 2)
    signs = 1 - 2.0 * code.encode(rng.integers(2, size=(2, 3, code.k)))
    extrinsic = code.extrinsic(size * signs)
    assert np.isfinite(extrinsic).all() and (extrinsic * signs > 1).all()


def test_large_wrong_llrs_are_corrected(rng):
    code = LDPC(500, 1000)
    message = rng.integers(2, size=code.k)
    llr = 1e3 * (1 - 2.0 * code.encode(message))
    llr[::100] *= -1
    assert_array_equal(code.decode(llr), message)


def test_repeated_bits_add_their_llrs(rng):
    code = LDPC(568, 4712)
    message = rng.integers(2, size=code.k)
    word = code.encode(message)
    assert_array_equal(word[3128:], word[:1584])
    llr = np.r_[-2 * np.ones(1584), np.zeros(1544), 6 * np.ones(1584)] * (1 - 2.0 * word)
    assert_array_equal(code.decode(llr), message)
    once = LDPC(568, 3128).extrinsic(np.r_[llr[:1584] + llr[3128:], llr[1584:3128]], 1)
    assert_allclose(code.extrinsic(llr, 1)[:1584], once[:1584] + llr[3128:], atol=1e-4)


@given(st.integers(1, 9000), st.floats(0.05, 0.9), st.sampled_from([1, 2, 4, 6]))
def test_any_payload_is_split_evenly_and_comes_back(payload, rate, bits):
    symbols = int(payload / rate / bits) + 8
    code = split_evenly(payload, symbols, bits)
    assert np.ptp([part.k for part, _ in code.runs]) <= 1 and code.k == payload
    message = np.random.default_rng(0).integers(2, size=(2, payload), dtype=np.uint8)
    word = code.encode(message)
    assert word.shape == (2, symbols * bits)
    assert_array_equal(code.decode(9 - 18.0 * word, False).message, message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LDPC(100, 100), "n must be above k"),
        (lambda: LDPC(1000, 1010), "too few parity bits"),
        (lambda: LDPC(9000, 18000), "at most 8448"),
        (lambda: LDPC(4000, 20000), "at most 3840"),
        (lambda: LDPC(50, 101, 2), "multiple of bits_per_symbol"),
        (lambda: LDPC(4, 20).encode([0, 1, 2, 1]), "only the bits 0 and 1, got 2"),
        (lambda: LDPC(4, 20).encode([0, 1, 0.5, 1]), "only the bits 0 and 1, got 0.5"),
        (lambda: LDPC(4, 20).encode([0, 1]), r"shape \(..., 4\)"),
        (lambda: LDPC(4, 20).decode(np.full(20, np.nan)), "NaN"),
        (lambda: LDPC(4, 20).extrinsic(np.zeros(20), 0), "iterations"),
        (lambda: constellation("qpsk").llr([1], 0), "variance must be above 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_empty_batches():
    code = LDPC(40, 80)
    assert code.encode(np.zeros((0, 40))).shape == code.extrinsic(np.zeros((0, 80))).shape == (0, 80)


@given(st.integers(1, 8), st.sampled_from([1e-2, 0.3, 100]))
def test_soft_bits_follow_bayes(bits, variance):
    rng = np.random.default_rng(bits)
    alphabet, z, priors = constellation(gaussian(rng, 2**bits)), gaussian(rng, 21) / 3, rng.standard_normal((21, bits))
    labels = np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1
    likelihoods = np.exp(-(np.abs(z[:, None] - alphabet.points) ** 2) / variance)
    assert_allclose(alphabet.llr(z, variance), np.log(likelihoods @ (1 - labels) / (likelihoods @ labels)).ravel())

    weights = likelihoods * np.exp(-priors @ labels.T)
    weights /= weights.sum(axis=1, keepdims=True)
    found = posterior(z, np.full(21, variance), priors, alphabet)
    assert_allclose(
        found.llr.clip(-60, 60), np.log(weights @ (1 - labels) / (weights @ labels)).clip(-60, 60), atol=1e-3
    )
    assert_allclose(found.mean, weights @ alphabet.points, atol=1e-4)
    assert_allclose(found.variance, weights @ np.abs(alphabet.points) ** 2 - np.abs(found.mean) ** 2, atol=1e-4)


def test_soft_bits_at_the_extremes():
    assert constellation("qpsk").llr([0.5 - 0.5j], 0.1) == pytest.approx([14.142, -14.142], abs=1e-3)
    alphabet = constellation("64qam")
    signs = np.sign(alphabet.llr(alphabet.points, 1e-300)).reshape(64, 6)
    assert_array_equal((signs < 0) @ 2 ** np.arange(6)[::-1], np.arange(64))


def test_qam_labels_are_reordered_as_in_5g():
    b = 1 - 2 * (np.arange(16)[:, None] >> np.arange(4)[::-1] & 1).T
    points = strongest_bits_first(constellation("16qam")).points * np.sqrt(10)
    assert_allclose(points, b[0] * (2 + b[2]) + 1j * b[1] * (2 + b[3]))


@pytest.mark.parametrize("method", ["decode", "extrinsic"])
def test_bits_are_not_taken_for_llrs(method):
    code = LDPC(20, 60)
    word = code.encode(np.arange(20) % 2)
    mistakes = [word, word == 1, word.tolist(), word.astype(int), word.astype(float), 1 - 2 * word, [True] * 60]
    for mistake in mistakes:
        with pytest.raises(ValueError, match="bits or unsigned numbers"):
            getattr(code, method)(mistake)
    for llr in (np.zeros(60), np.ones(60, int), (1 - 2 * word.astype(np.int8)) * 4):
        assert_array_equal(getattr(code, method)(llr), getattr(code, method)(llr.astype(float)))


def test_the_advice_for_a_code_that_is_too_short_can_be_followed():
    with pytest.raises(ValueError, match="raise n"):
        LDPC(1, 3)
    assert LDPC(1, 8).decode(np.full(8, 4.0)) == [0]
    with pytest.raises(ValueError, match=r"no payload fits\. Lengthen the frame"):
        frame_code(1, None, 3, 1, False)
