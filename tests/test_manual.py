import re

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from vocdm.companion.sources import ROOT


def test_the_code_of_bring_your_own_runs_and_says_what_the_page_says(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "book" / "own.md").read_text("utf-8"), re.DOTALL)
    page = {"__name__": "__main__"}
    with joblib.parallel_config(backend="sequential"), pytest.warns(UserWarning, match="nearest unitary") as warned:
        exec("\n".join(blocks), page)
    assert len(warned) == 1
    assert_allclose(page["curve"].ber, page["theory"], rtol=0.07)
    assert [curve.receiver for curve in page["curves"]] == ["matched_filter", "zero forcing", "LMMSE"]
    assert np.argmin([curve.ber[0] for curve in page["curves"]]) == 2
    assert_allclose(page["typed"].matrix(), np.sqrt(0.5) * np.array([[1, 1], [1, -1]]))
    assert "6" in capsys.readouterr().out.splitlines()
