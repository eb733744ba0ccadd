"""A reader's own waveforms, channels, constellations and detectors are honoured, or refused by name."""

import subprocess
import sys
import types
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import counts, fourier, gaussian
from scipy.stats import norm

import vocdm
from vocdm import AWGN, OFDM, SC, VOCDM, BEMChannel, BerCurve, MatrixWaveform, Rotated, simulate_ber
from vocdm.link.fingerprints import UnknowableError, fingerprint

PAPER = BEMChannel(1, 1)
inverse_fft, forward_fft = partial(np.fft.ifft, norm="ortho"), partial(np.fft.fft, norm="ortho")


class Transforms:
    modulate, demodulate = staticmethod(inverse_fft), staticmethod(forward_fft)


@dataclass
class Mine(Transforms, vocdm.Waveform):
    K: int


class NotVOCDM(Transforms, VOCDM):
    pass


class NotRotated(Transforms, Rotated):
    pass


class Still(BEMChannel):
    def sample(self, n, rng=None):
        return np.ones((n, 1))


def patched(value, **members):
    vars(value).update(members)
    return value


def run(waveform, channel=PAPER, constellation="qpsk", snr_db=14, **options):
    return simulate_ber(waveform, channel, constellation, snr_db, **{"n_jobs": 1} | options)


def assert_agree(a, b):
    assert abs(a.ber - b.ber) < 3.5 * np.hypot(a.standard_error, b.standard_error)


@pytest.mark.parametrize(
    "waveform",
    [
        NotVOCDM(2, 6),
        NotRotated(VOCDM(2, 6)),
        Rotated(NotVOCDM(2, 6), np.zeros(12)),
        patched(VOCDM(2, 6), modulate=inverse_fft, demodulate=forward_fft),
    ],
    ids=str,
)
def test_a_subclass_that_is_ofdm_never_passes_for_its_parent(waveform):
    options = {"detector": "lmmse", "min_block_errors": 2000}
    assert_agree(run(waveform, **options), run(OFDM(12), **options))
    assert_allclose(*(vocdm.ber_lower_bound(w, PAPER, "qpsk", 14) for w in (waveform, OFDM(12))))
    assert "VOCDM(2,6)" not in str(waveform)
    with pytest.raises(ValueError, match=r"VOCDM as built in, got .* which replaces modulate and demodulate"):
        vocdm.diversity_bound(waveform, PAPER)
    with pytest.raises(ValueError, match="VOCDM as built in"):
        vocdm.effective_channel_closed_form(waveform, PAPER, np.ones(6))


def test_a_patched_class_is_noticed_and_a_renamed_one_is_not(monkeypatch):
    class Renamed(VOCDM):
        def __str__(self):
            return "mine"

    assert vocdm.diversity_bound(Renamed(2, 6), PAPER) == 6
    monkeypatch.setattr(VOCDM, "modulate", staticmethod(inverse_fft))
    monkeypatch.setattr(VOCDM, "demodulate", staticmethod(forward_fft))
    with pytest.raises(ValueError, match="modified VOCDM, which replaces"):
        vocdm.diversity_bound(VOCDM(2, 6), PAPER)
    with pytest.raises(ValueError, match=r"n_jobs must be 1 .* the class VOCDM itself"):
        run(VOCDM(2, 6), snr_db=[0, 1, 2], n_jobs=2)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"modulate": np.fft.ifft, "demodulate": np.fft.fft}, "scales the energy by 0.25"),
        ({"demodulate": np.fft.fft}, "does not undo"),
        ({"modulate": np.conj, "demodulate": np.conj}, "not linear"),
        ({"modulate": partial(inverse_fft, axis=0)}, "last axis"),
        ({"modulate": np.ravel}, "keep the shape"),
        ({"modulate": lambda s: s * np.nan}, "must be unitary"),
        ({"matrix": lambda: np.eye(4)}, "matrix disagrees"),
        ({"K": None}, "K of the waveform"),
    ],
)
def test_a_waveform_that_is_not_unitary_is_refused(members, message):
    with pytest.raises(ValueError, match=message):
        run(patched(Mine(4), **members))


@pytest.mark.parametrize("rounded", [fourier(48).astype(np.complex64), fourier(48).round(4)])
def test_a_rounded_matrix_gives_way_to_the_nearest_unitary_one(rounded):
    with pytest.warns(UserWarning, match="nearest unitary matrix"):
        U = MatrixWaveform(rounded).matrix()
    assert_allclose(U.conj().T @ U, np.eye(48), atol=1e-13)
    assert np.linalg.norm(U - rounded) < np.linalg.norm(fourier(48) - rounded)


def test_a_singular_matrix_is_refused_however_small_its_entries_of_error():
    with pytest.raises(ValueError, match="U must be unitary, but its singular values"):
        MatrixWaveform(np.eye(200) - 1 / 200)


@pytest.mark.parametrize("detector", ["ml", "lmmse"])
@pytest.mark.parametrize(
    "channel",
    [AWGN(), Still(0, 0), patched(BEMChannel(0, 0), taps=lambda h, K: np.ones((*np.shape(h)[:-1], 1, K)))],
    ids=str,
)
def test_channels_that_do_not_fade_give_the_q_function(channel, detector):
    curve = run(VOCDM(2, 6), channel, snr_db=6, detector=detector, min_block_errors=2000)
    assert abs(curve.ber - norm.sf(10**0.3)) < 3.5 * curve.standard_error


def test_closed_forms_refuse_a_channel_with_its_own_draws():
    e = np.ones(4)
    for call in (
        partial(vocdm.ber_lower_bound, constellation="qpsk", snr_db=6),
        partial(vocdm.pairwise_error, e=e, snr_db=6),
        partial(vocdm.error_eigenvalues, e=e),
        vocdm.diversity_bound,
    ):
        with pytest.raises(ValueError, match=f"{getattr(call, 'func', call).__name__}.*Still, which replaces sample"):
            call(SC(4), Still(0, 0))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"sample": lambda self, n, rng: np.ones(n)}, r"sample.* shape \(3, 6\)"),
        ({"taps": lambda self, h, K: np.ones((3, K))}, r"taps must give .* \(3, 2, 4\)"),
        ({"apply": lambda self, h, u: u}, "apply disagrees"),
        ({"matrix": lambda self, h, K: np.eye(K)[None]}, "matrix disagrees"),
        ({"covariance": np.eye(6)}, "do not have that covariance"),
    ],
)
def test_a_channel_at_odds_with_itself_is_refused(members, message):
    with pytest.raises(ValueError, match=f"Odd, which replaces .*{message}"):
        run(SC(4), type("Odd", (BEMChannel,), members)(1, 1))


def test_a_constellation_subclass_may_replace_its_points_and_nothing_else():
    def subclass(**members):
        return type("Odd", (vocdm.Constellation,), members)("bpsk")

    on_off = np.array([0, np.sqrt(2)])
    assert counts(run(SC(4), PAPER, subclass(points=on_off))) == counts(run(SC(4), PAPER, on_off))
    for odd in (subclass(points=2 * on_off), subclass(nearest=np.sign)):
        with pytest.raises(ValueError, match="Odd, which replaces"):
            run(SC(4), PAPER, odd)


NOTEBOOK = """
import numpy as np, vocdm
from functools import partial
SHIFT, GAIN, BIAS = 1, 1.0, 0.0
def turn(x, sign): return np.roll(x, sign * SHIFT, axis=-1)
def nudge(y): return y + BIAS
class Mine(vocdm.Waveform):
    K = 4
    def modulate(self, s): return np.fft.ifft(turn(s, 1), norm="ortho")
    def demodulate(self, r): return turn(np.fft.fft(r, norm="ortho"), -1)
class Weak(vocdm.BEMChannel):
    def sample(self, n, rng=None): return GAIN * super().sample(n, rng)
def make(scale):
    return lambda y, H, alphabet, variance, more=0: vocdm.detect_lmmse(nudge(y) + more, H, alphabet, variance * scale)
detector = make(1)
def run(**options):
    link = Mine(), Weak(1, 1), [0, 1, 2j, -3], 10
    return vocdm.simulate_ber(*link, detector=detector, **{"n_jobs": 1} | options)
"""


@pytest.fixture
def notebook():
    exec(NOTEBOOK, namespace := {"__name__": "__main__"})
    return namespace


@pytest.mark.parametrize(
    "edit",
    [
        "SHIFT = 2",
        "GAIN = 0.5",
        "BIAS = 0.2",
        "def nudge(y): return y - BIAS - 0.2",
        "detector = make(50)",
        "detector = partial(detector, more=0.2)",
        "detector.__defaults__ = (0.2,)",
        "Weak.sample = lambda self, n, rng: np.ones((n, 6))",
    ],
)
def test_a_checkpoint_never_serves_an_earlier_definition(edit, notebook, tmp_path):
    before = counts(notebook["run"](checkpoint=tmp_path))
    exec(edit, notebook)
    assert counts(notebook["run"](checkpoint=tmp_path)) == counts(notebook["run"]()) != before


def test_a_checkpoint_serves_the_same_definition_run_again(notebook, tmp_path, monkeypatch):
    before = counts(notebook["run"](checkpoint=tmp_path))
    exec("\n\nunrelated = open" + NOTEBOOK, notebook)
    monkeypatch.setattr(vocdm.analysis.runs.runner.Run, "_finish", None)
    assert counts(notebook["run"](checkpoint=tmp_path)) == before


def test_no_checkpoint_is_kept_for_code_that_reads_a_file(notebook, tmp_path):
    np.save(tmp_path / "bias.npy", 0.1)
    exec(f"def nudge(y): return y + np.load({str(tmp_path / 'bias.npy')!r})", notebook)
    with pytest.warns(UserWarning, match="no checkpoint is kept, since your own code uses load"):
        notebook["run"](checkpoint=tmp_path / "saved.json")
    assert not (tmp_path / "saved.json").exists()


def test_fingerprints_follow_modules_arrays_and_attributes_but_not_built_in_caches():
    helpers, weights, own, plain = types.ModuleType("helpers"), np.zeros(5000), Mine(4), VOCDM(2, 2)
    helpers.gain = 1

    def detector():
        return helpers.gain, weights, own, plain, detector

    seen = [fingerprint(detector)]
    plain.matrix()
    assert fingerprint(detector) == seen[0]
    for edit in (partial(setattr, helpers, "gain", 2), partial(weights.put, 2500, 1), partial(setattr, own, "K", 5)):
        edit()
        seen.append(fingerprint(detector))
    assert len(set(seen)) == 4


@pytest.mark.parametrize("hidden", [sys, open, np.loadtxt, cache(abs), sys.stdin, lambda: __import__("os")])
def test_fingerprints_give_up_on_what_they_cannot_see(hidden):
    with pytest.raises(UnknowableError):
        fingerprint(lambda: hidden)


def test_workers_run_the_latest_code_of_cells_and_of_modules(tmp_path):
    program = f"""{NOTEBOOK}
import importlib, joblib, pathlib
def errors(n_jobs): return run(n_jobs=n_jobs, min_block_errors=1000).bit_errors[0]
for bias in ("0", "0.25"):
    pathlib.Path("helpers.py").write_text(f"def nudge(y): return y + {{bias}}")
    importlib.invalidate_caches()
    nudge = importlib.reload(importlib.import_module("helpers")).nudge
    print(errors(1), errors(2))
with joblib.parallel_config(backend="multiprocessing"):
    print(errors(2))
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()
    assert printed[0] == printed[1] != printed[2] == printed[3] == printed[4]


def test_a_saved_curve_keeps_its_numbers_without_the_code(notebook, tmp_path):
    curve = notebook["run"]()
    curve.save(tmp_path / "first.json")
    BerCurve.load(tmp_path / "first.json").save(tmp_path / "second.json")
    loaded = BerCurve.load(tmp_path / "second.json")
    assert (
        loaded._repr_html_() == curve._repr_html_()
        and "Mine, K = 4; own 4-point constellation; Weak" in loaded._repr_html_()
    )
    assert loaded.constellation == curve.constellation
    assert_array_equal(loaded.waveform.matrix(), curve.waveform.matrix())
    for channel, settings in [(loaded.channel, {}), (PAPER, loaded.settings)]:
        with pytest.raises(ValueError, match="but not its code"):
            run(loaded.waveform, channel, **settings)


def test_a_long_waveform_class_is_saved_without_a_matrix(tmp_path):
    curve = run(Rotated(Mine(1024)), snr_db=0, detector="lmmse", max_blocks=2, checkpoint=tmp_path)
    curve.save(tmp_path / "curve.json")
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 5000
    loaded = BerCurve.load(tmp_path / "curve.json")
    assert (str(loaded.waveform), loaded.waveform.K, counts(loaded)) == ("rotated Mine(K=1024)", 1024, counts(curve))
    with pytest.raises(ValueError, match="but not its code"):
        loaded.waveform.modulate(gaussian(np.random.default_rng(0), 1024))
