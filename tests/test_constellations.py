from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import gaussian
from scipy.spatial.distance import pdist

import vocdm
from vocdm import constellation
from vocdm.model.constellations import strongest_bits_first

SIZES = {"bpsk": 2, "qpsk": 4, "8psk": 8, "4pam": 4, "16qam": 16, "64qam": 64, "16psk": 16, "256qam": 256}


@pytest.mark.parametrize("name", SIZES)
def test_unit_energy_and_gray_labels(name):
    alphabet = constellation(name)
    points = alphabet.points
    assert len(points) == SIZES[name] == 2**alphabet.bits_per_symbol
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    first, second = np.nonzero(np.isclose(np.abs(points[:, None] - points), alphabet.minimum_distance))
    assert set(first) == set(range(len(points)))
    assert (np.bitwise_count(first ^ second) == 1).all()


@pytest.mark.parametrize("name", SIZES)
def test_nearest_is_the_closest_point(name, rng):
    values = rng.normal(size=500) + 1j * rng.normal(size=500)
    alphabet = constellation(name)
    assert (alphabet.nearest(values) == np.abs(values[:, None] - alphabet.points).argmin(axis=1)).all()


def test_names_are_read_as_people_write_them():
    assert constellation("16-QAM") == constellation(" 16 qam") == constellation("16qam")
    with pytest.raises(ValueError, match=r"constellation must be one of bpsk.*'32qam'"):
        constellation("32qam")


@given(st.integers(1, 8), st.integers(0, 1000), st.sampled_from([1e-200, 1, 1e200]))
def test_any_points_keep_their_labels_and_their_shape(bits, seed, scale):
    rng = np.random.default_rng(seed)
    points, values = gaussian(rng, 2**bits) + 0.3, gaussian(rng, 50)
    alphabet = constellation(points * scale)
    points /= np.sqrt(np.mean(np.abs(points) ** 2))
    assert_allclose(alphabet.points, points)
    assert alphabet.bits_per_symbol == bits and not alphabet.has_constant_modulus
    assert alphabet.minimum_distance == pytest.approx(pdist(np.c_[points.real, points.imag]).min())
    assert (alphabet.nearest(values) == np.abs(values[:, None] - points).argmin(axis=1)).all()
    assert {alphabet} == {constellation(alphabet.points[:, None])} != {constellation(points[::-1])}


@pytest.mark.parametrize("name", SIZES)
def test_the_points_of_a_named_constellation_make_its_equal(name):
    own = constellation(constellation(name).points)
    assert {own} == {constellation(name)} and own.has_constant_modulus == name.endswith("psk")


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([1, 2, 3], "256 points; got 3"),
        (16, "one of bpsk.*got 16"),
        (np.arange(512), "got 512"),
        ([1, 1j, 1, -1], "distinct"),
        ([0, 0], "distinct"),
        ([1, np.inf], "finite"),
        (np.eye(4, 2), r"flat.*\(4, 2\)"),
        (None, "one of bpsk.*None"),
    ],
)
def test_bad_points(points, message):
    with pytest.raises(ValueError, match=f"constellation must .*{message}"):
        constellation(points)


# TS 38.211, sections 5.1.2 to 5.1.6, with s[i] = 1 − 2 b(i).
TS_38_211 = {
    "bpsk": lambda s: (s[0] + 1j * s[0]) / 2**0.5,
    "qpsk": lambda s: (s[0] + 1j * s[1]) / 2**0.5,
    "16qam": lambda s: (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / 10**0.5,
    "64qam": lambda s: (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / 42**0.5,
    "256qam": lambda s: (
        (s[0] * (8 - s[2] * (4 - s[4] * (2 - s[6]))) + 1j * s[1] * (8 - s[3] * (4 - s[5] * (2 - s[7])))) / 170**0.5
    ),
}


@pytest.mark.parametrize("name", TS_38_211)
def test_5g_labels_follow_the_standard(name):
    alphabet = constellation(name, labels="5g")
    expected = [TS_38_211[name](signs) for signs in product([1, -1], repeat=alphabet.bits_per_symbol)]
    assert_allclose(alphabet.points, expected, atol=1e-15)
    assert strongest_bits_first(alphabet) == alphabet  # so a coded link sends these very labels


def test_5g_labels_have_a_name_that_gives_them_back(tmp_path):
    alphabet = constellation("QAM 64", labels="5G")
    assert (str(alphabet), repr(alphabet)) == ("64-QAM (5G labels)", "Constellation(name='64qam-5g')")
    assert alphabet == constellation(alphabet.name) == constellation(constellation("64qam"), labels="5g")
    assert alphabet == constellation(alphabet, labels="5g") != constellation("64qam")
    vocdm.simulate_ber(vocdm.SC(2), vocdm.AWGN(), alphabet, 5, max_blocks=10, n_jobs=1).save(tmp_path / "curve.json")
    assert repr(vocdm.BerCurve.load(tmp_path / "curve.json").constellation) == repr(alphabet)


@pytest.mark.parametrize(
    ("name", "labels", "message"),
    [
        ("8psk", "5g", "5G's labels must be one of bpsk, qpsk, 16qam, 64qam, 256qam; got '8psk'"),
        ([1, -1], "5g", "5G's labels must be one of"),
        ("qpsk", "lte", "labels must be one of 5g"),
    ],
)
def test_labels_that_do_not_exist(name, labels, message):
    with pytest.raises(ValueError, match=message):
        constellation(name, labels=labels)


def test_with_5g_labels_the_code_and_the_demapper_alone_match_the_coded_link(rng):
    code = vocdm.LDPC(1500, 3000, 6)
    alphabet = constellation("64qam", labels="5g")
    variance = 10**-1.06
    message = rng.integers(2, size=(200, code.k))
    sent = alphabet.points[code.encode(message).reshape(200, -1, 6) @ 2 ** np.arange(6)[::-1]]
    decoded = code.decode(alphabet.llr(vocdm.add_noise(sent, variance, rng), variance))
    assert (decoded != message).any(axis=1).mean() < 0.05

    options = {"code": code, "receiver": "lmmse", "max_frames": 200, "n_jobs": 1}
    assert vocdm.simulate_bler(vocdm.Frame(vocdm.SC(500)), vocdm.AWGN(), alphabet, 10.6, **options).bler[0] < 0.05
