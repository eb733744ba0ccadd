import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import gaussian
from scipy.spatial.distance import pdist

from vocdm import constellation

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
