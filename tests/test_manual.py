import re
import runpy
from itertools import product

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pytest

from vocdm.companion.sources import ROOT


def run_page(name):
    """Run a page's examples, but for the one that needs a cluster."""
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "book" / name).read_text("utf-8"), re.DOTALL)
    page = {"__name__": "__main__"}
    with joblib.parallel_config(backend="sequential"):
        exec("\n".join(block for block in blocks if "Client(" not in block), page)
    plt.close("all")
    return page


def test_the_librarys_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert 0 < run_page("library.md")["curve"].ber[1] < 0.1
    assert {path.name for path in tmp_path.glob("curve.*")} == {"curve.json", "curve.pdf", "curve.csv", "curve.mat"}
    assert "True" in capsys.readouterr().out.splitlines()


def test_the_links_examples_run(capsys):
    page = run_page("links.md")
    assert "True True" in capsys.readouterr().out.splitlines()
    assert page["curve"].bler[-1] < page["estimated"].bler[0] < 0.3
    assert abs(page["table"].lead("VOCDM", "CP-OFDM").db) < 1 and len(page["curves"]) == 6


def test_the_code_of_bring_your_own_runs_and_does_what_the_page_says():
    page = run_page("own.md")
    plain, coded = page["plain"], page["coded"]
    built_in = plain.replace(receiver="lmmse").simulate(15, n_jobs=1)
    assert page["detected"].ber[0] == pytest.approx(built_in.ber[0], rel=0.3)
    assert 0 < coded.replace(payload=None, receiver=page["detector"]).simulate(7, n_jobs=1).ber[0] < 0.3
    assert page["shadowed"].ber[0] > 2 * plain.simulate(15, n_jobs=1).ber[0]
    linear, turbo = (coded.replace(receiver=name).simulate(7, n_jobs=1) for name in ("lmmse", "turbo"))
    assert page["equalised"].frame_errors[0] == pytest.approx(linear.frame_errors[0], abs=2)
    assert page["held"].estimate_error[0] == pytest.approx(10**-0.7, rel=0.1)
    assert page["drifting"].bler_low[0] > turbo.bler_high[0]


def test_the_convolutional_code_is_decoded_as_by_brute_force_and_gains_by_rounds(capsys):
    with joblib.parallel_config(backend="sequential"):
        code = runpy.run_path(ROOT / "examples" / "convolutional.py", run_name="__main__")["Convolutional"](6)
    linear, turbo = (float(line.split()[1]) for line in capsys.readouterr().out.splitlines())
    assert turbo < 0.8 * linear
    messages = np.array(list(product([0, 1], repeat=6)))
    llr = np.random.default_rng(0).normal(size=(50, code.n))
    assert (code.decode(llr) == messages[np.argmin(llr @ code.encode(messages).T, axis=1)]).all()
