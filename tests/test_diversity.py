from collections import Counter
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import each_kind, error_matrices, gaussian, random_covariance

import vocdm
from vocdm import AFDM, OTFS, VOCDM, BEMChannel, Rotated, diversity_spectrum, error_matrix, paper
from vocdm.analysis.diversity import enumeration, minors
from vocdm.analysis.diversity.error_patterns import differences, find_symmetries
from vocdm.analysis.diversity.grams import Grams, unit_errors
from vocdm.analysis.diversity.spectrum import affordable, enumeration_cost
from vocdm.companion.survey import survey

QPSK = vocdm.constellation("qpsk")
APSK = np.concatenate(
    [np.exp(1j * np.pi * np.arange(1, 8, 2) / 4), 2.57 * np.exp(1j * np.pi * np.arange(1, 24, 2) / 12)]
)


def assert_equals_brute_force(waveform, channel, name):
    """Take every ordered pair of data vectors, with no symmetry and no screen."""
    points, K = vocdm.constellation(name).points, waveform.K
    labels = paper.all_blocks(range(len(points)), K)
    sent, other = np.nonzero(~np.eye(len(labels), dtype=bool))
    pairs = points[labels[sent]] - points[labels[other]]
    _, first, pattern = np.unique(pairs.round(9) + 0, axis=0, return_index=True, return_inverse=True)
    C = error_matrices(waveform, channel, pairs[first]) @ channel.covariance_root[:, channel.has_power]
    values = np.linalg.svd(C, compute_uv=False)
    ranks, products = (values > 1e-9).sum(axis=1), np.where(values > 1e-9, values**2, 1).prod(axis=1)
    orders = ranks[pattern].reshape(len(labels), -1).min(axis=1)

    spectrum = diversity_spectrum(waveform, channel, name, n_jobs=1)
    assert spectrum.pattern_counts == Counter(ranks.tolist())
    assert spectrum.data_counts == Counter(orders.tolist())
    assert {rank: vocdm.error_rank(waveform, channel, e) for rank, e in spectrum.witnesses.items()} == {
        r: r for r in ranks
    }
    assert spectrum.coding_gain == pytest.approx(products[ranks == ranks.min()].min() ** (1 / ranks.min()))
    plain = np.linalg.svd(error_matrices(waveform, channel, pairs[first])[..., channel.has_power], compute_uv=False)
    assert spectrum.gap[0] < 1e-13 and 1e-7 < spectrum.gap[1] <= plain[plain > 1e-9].min() * (1 + 1e-9)
    assert (spectrum.waveform, spectrum.channel, spectrum.constellation) == (
        waveform,
        channel,
        vocdm.constellation(name),
    )

    terms = np.array([comb(2 * rank - 1, rank) for rank in ranks.tolist()]) * 1e-3**ranks / products
    if ranks.min() < values.shape[1]:
        terms[ranks == values.shape[1]] = 0
    flips = np.bitwise_count(labels[sent] ^ labels[other]).sum(axis=1) / (K * np.log2(len(points)))
    excess = spectrum.asymptote(30)[0] / (flips @ terms[pattern] / len(labels)) - 1
    assert -1e-6 < excess < (1e-6 if ranks.min() < values.shape[1] else 0.03)  # full-rank terms are upper bounds

    for index in (orders.argmin(), orders.argmax()):
        assert vocdm.data_diversity(waveform, channel, name, points[labels[index]], n_jobs=1) == orders[index]
    search = vocdm.search_diversity(waveform, channel, name)
    assert (
        vocdm.error_rank(waveform, channel, search.witnesses[search.upper_bound]) == search.upper_bound >= ranks.min()
    )


@pytest.mark.parametrize("kind", range(8))
@pytest.mark.parametrize(
    ("name", "shape", "spreads"), [("bpsk", (2, 4), (1, 1)), ("qpsk", (2, 2), (2, 0)), ("4pam", (2, 2), (0, 1))]
)
def test_each_kind_of_waveform(kind, name, shape, spreads):
    assert_equals_brute_force(each_kind(*shape)[kind], BEMChannel(*spreads), name)


@pytest.mark.parametrize(
    ("name", "shape", "spreads"),
    [
        ("qpsk", (2, 2), (1, 1)),
        ("bpsk", (1, 7), (1, 1)),
        ("bpsk", (1, 1), (0, 0)),
        ("8psk", (1, 3), (1, 0)),
        ("16qam", (1, 2), (1, 0)),
    ],
)
def test_correlated_channels_and_awkward_sizes(name, shape, spreads, rng):
    covariance = random_covariance(rng, BEMChannel(*spreads).rho)
    assert_equals_brute_force(VOCDM(*shape), BEMChannel(*spreads, covariance), name)


@pytest.mark.parametrize(("size", "shape"), [(2, (2, 3)), (4, (2, 2)), (8, (1, 2)), (32, (1, 1))])
def test_random_constellations(size, shape, rng):
    channel = BEMChannel(1, 1) if size < 32 else BEMChannel(0, 0)
    assert_equals_brute_force(VOCDM(*shape), channel, vocdm.constellation(gaussian(rng, size) + 0.5))


@pytest.mark.parametrize(
    "points",
    [APSK, np.exp(2j * np.pi * np.array([0, 3, 1, 2, 7, 5, 6, 4]) / 8), [0, 1, 1j, 1 + 1j], [0, 1, 2, 4], [1j, 3j]],
    ids=["apsk", "8psk with odd labels", "off centre", "uneven", "imaginary"],
)
def test_constellations_with_some_symmetry(points):
    assert_equals_brute_force(VOCDM(1, 2), BEMChannel(1, 0), vocdm.constellation(points))


def test_more_differences_than_a_byte_holds():
    errors = differences(vocdm.constellation("256qam"))
    assert len(errors.values) == 31**2 and errors.shares.sum() == 256
    assert errors.values[errors.turned[1]] == pytest.approx(1j * errors.values)
    # Single carrier loses a rank where e[0] = ±e[1].
    spectrum = diversity_spectrum(vocdm.SC(2), BEMChannel(1, 0), "256qam", n_jobs=1)
    assert spectrum.pattern_counts == {1: 2 * 960, 2: 961**2 - 1 - 2 * 960}
    assert vocdm.search_diversity(vocdm.SC(2), BEMChannel(1, 0), "256qam").upper_bound == 1


@pytest.mark.parametrize("kind", [0, 3, 6, 7])
def test_paths_with_no_power_do_not_count(kind):
    channel = BEMChannel.from_profiles(3, 1, delay=[0.6, 0, 0, 0.4], doppler=[0, 2, 1])
    assert_equals_brute_force(each_kind(2, 3)[kind], channel, "bpsk")


@pytest.fixture
def always_prune(monkeypatch):
    """Prune whatever it costs, with few inner positions so that outer ones are left."""
    monkeypatch.setattr(enumeration, "PRUNE_ABOVE", 0)
    monkeypatch.setattr(enumeration, "choose_minor", lambda *given: minors.choose_minor(*given[:-1], np.inf))
    monkeypatch.setattr(minors, "_MAX_INNER_HEADS", 100)


@pytest.mark.parametrize(
    ("waveform", "spreads", "name"),
    [
        (VOCDM(2, 4), (2, 0), "bpsk"),
        (VOCDM(1, 8), (1, 1), "bpsk"),
        (Rotated(VOCDM(2, 2)), (1, 0), "qpsk"),
        (Rotated(OTFS(2, 4)), (0, 1), "bpsk"),
        (OTFS(4, 1), (0, 1), "4pam"),
    ],
    ids=str,
)
def test_pruning_against_brute_force(waveform, spreads, name, always_prune, rng):
    channel = BEMChannel(*spreads, random_covariance(rng, BEMChannel(*spreads).rho))
    if spreads == (1, 1):
        channel = BEMChannel.from_profiles(1, 1, doppler=[0, 1, 2])
    assert enumeration.Plan(waveform, channel, vocdm.constellation(name)).minor
    assert_equals_brute_force(waveform, channel, name)


@pytest.mark.parametrize(
    "waveform",
    [VOCDM(2, 6), VOCDM(6, 2), OTFS(3, 4), Rotated(VOCDM(4, 3)), vocdm.AFDM.for_channel(12, BEMChannel(1, 1))],
    ids=str,
)
def test_pruning_changes_no_result(waveform, request):
    link = waveform, BEMChannel(1, 1), vocdm.constellation("bpsk")
    whole = diversity_spectrum(*link, n_jobs=1)
    request.getfixturevalue("always_prune")
    pruned = diversity_spectrum(*link, n_jobs=1)
    assert pruned.gap[1] <= minors.SINGULAR_VALUE_FLOOR < whole.gap[1]
    assert (pruned.pattern_counts, pruned.data_counts) == (whole.pattern_counts, whole.data_counts)
    assert pruned.coding_gain == pytest.approx(whole.coding_gain)
    assert pruned.asymptote(30) == pytest.approx(whole.asymptote(30), rel=1e-6, abs=0)
    np.testing.assert_array_equal(pruned._dominant, whole._dominant)
    np.testing.assert_array_equal(pruned.witnesses[pruned.order], whole.witnesses[whole.order])


def test_an_estimated_asymptote_is_near_the_bound(always_prune, monkeypatch):
    monkeypatch.setattr(enumeration, "SAMPLED_PATTERNS", 3e6)  # a seventh of the walk
    spectrum = diversity_spectrum(Rotated(VOCDM(3, 3)), BEMChannel(0, 1), "qpsk", n_jobs=1)
    assert 0 < abs(spectrum.asymptote(30, estimate=True) / spectrum.asymptote(30) - 1) < 0.03


@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 7), st.integers(-8, 3))
def test_tridiagonal_form_keeps_the_eigenvalues(rows, columns, rank, exponent):
    rng, shift = np.random.default_rng(rank), 10.0**exponent
    C = gaussian(rng, 4, rows, rank) @ gaussian(rng, 4, rank, columns)
    C[0, :, 0] = C[1, 1:] = 0
    shrink = shift / (shift + np.linalg.svd(C, compute_uv=False) ** 2)
    product, total = Grams.of([C]).shrinkage(shift)
    assert product == pytest.approx(shrink.prod(axis=1), rel=1e-4, abs=0)
    assert total == pytest.approx(shrink.sum(axis=1), rel=1e-4, abs=0)


def test_a_budget_takes_what_fits_in_order():
    channel, waveforms = BEMChannel(1, 0), [VOCDM(2, 2), VOCDM(2, 3), VOCDM(4, 4), VOCDM(1, 3)]
    costs = [enumeration_cost(waveform, channel, QPSK) for waveform in waveforms]
    assert affordable(waveforms, channel, QPSK, costs[0] + costs[3]) == [waveforms[0], waveforms[3]]
    assert affordable(waveforms, channel, QPSK, np.inf) == [*waveforms[:2], waveforms[3]]
    found = survey(waveforms, channel, QPSK, costs[0] + costs[3], n_jobs=1)
    assert [result.spectrum is not None for result in found.values()] == [True, False, False, True]


class Steady(BEMChannel):
    def sample(self, n, rng=None):
        return np.ones((n, self.rho))


@pytest.mark.parametrize(
    "channel",
    [vocdm.AWGN(), Steady(1, 0), vocdm.TDLChannel([0], [0], max_doppler=100, sampling_rate=1e6, K=4)],
    ids=lambda channel: type(channel).__name__,
)
def test_other_channels_are_refused_by_name(channel):
    for function, *rest in (
        [diversity_spectrum],
        [vocdm.search_diversity],
        [vocdm.data_diversity, np.ones(4)],
        [vocdm.importance_sample_ber, 20],
    ):
        with pytest.raises(ValueError, match=f"{function.__name__}.*{type(channel).__name__}"):
            function(VOCDM(2, 2), channel, "bpsk", *rest)


def test_the_papers_setting_matches_recorded_values():
    """They come from a separate count over all 9¹² errors and 4¹² data vectors, which is not in this repository."""
    spectrum = diversity_spectrum(VOCDM(2, 6), BEMChannel(1, 1), "qpsk", n_jobs=2)
    assert spectrum.pattern_counts == {3: 32, 4: 96, 5: 1440, 6: 9**12 - 1 - 1568}
    assert spectrum.data_counts == {3: 65_504, 4: 16_162_560, 5: 547_200, 6: 1952}
    assert vocdm.search_diversity(VOCDM(2, 6), BEMChannel(1, 1), "qpsk").upper_bound == spectrum.order == 3


def test_symmetries_at_the_edge_of_the_tolerance_form_a_group(rng):
    for flaw in np.geomspace(1e-14, 1e-11, 20):
        units, root = unit_errors(Rotated(VOCDM(2, 3), flaw * rng.standard_normal(6)), BEMChannel(1, 1))
        group = find_symmetries(units, root, differences(QPSK))
        orbit = np.unique(np.concatenate(list(group.images(np.arange(1, 7)[None]))), axis=0)
        assert len(np.unique(np.concatenate(list(group.images(orbit))), axis=0)) == len(orbit)


def test_a_rank_that_rests_on_the_tolerance_is_reported():
    with pytest.warns(UserWarning, match="rest on the tolerance"):
        diversity_spectrum(vocdm.Rotated(vocdm.SC(2), [0, 1e-9]), BEMChannel(1, 0), "bpsk")


def test_past_the_limit_it_refuses_with_the_count():
    with pytest.raises(ValueError, match=rf"9\^16 = {9**16:,} error patterns.*search_diversity"):
        diversity_spectrum(VOCDM(4, 4), BEMChannel(1, 1), "qpsk")
    with pytest.raises(ValueError, match="s must be one vector of QPSK points"):
        vocdm.data_diversity(VOCDM(2, 2), BEMChannel(1, 1), "qpsk", np.ones(4))


@pytest.mark.parametrize(("K", "L", "Q"), [(8, 1, 1), (16, 2, 1), (7, 1, 1), (9, 2, 1)])
def test_afdm_has_full_diversity_with_bpsk(K, L, Q):
    channel = BEMChannel(L, Q)
    assert diversity_spectrum(AFDM.for_channel(K, channel), channel, "bpsk", n_jobs=1).order == channel.rho


@pytest.mark.parametrize("K", [7, 8, 15])
def test_afdm_gives_each_path_a_diagonal_of_its_own(K):
    channel = BEMChannel(1, 1)
    C = error_matrix(AFDM.for_channel(K, channel), channel, np.eye(K)[0])
    assert np.count_nonzero(np.abs(C) > 1e-9) == np.count_nonzero(np.abs(C).sum(axis=1) > 1e-9) == channel.rho
