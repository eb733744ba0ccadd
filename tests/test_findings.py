"""The README repeats the book's findings. VOCDM_BOOK names the output folder of the default build to hold it to."""

import json
import os
import re
from pathlib import Path

import pytest

from vocdm.companion.sources import ROOT

MEASURED = re.compile(r"−?\d+\.\d+(?=(?: to −?\d+\.\d+| ± \d+\.\d+)? dB)")
MARGIN_DB = 0.2  # that of a lead in the default build


def agree(ours, theirs):
    """Whether two findings have the same words and counts, and figures in dB within the margin."""
    figures = [[float(each.replace("−", "-")) for each in MEASURED.findall(text)] for text in (ours, theirs)]
    is_same_text = MEASURED.sub("#", ours) == MEASURED.sub("#", theirs)
    return is_same_text and all(round(abs(a - b), 6) <= MARGIN_DB for a, b in zip(*figures, strict=True))


def test_only_figures_in_db_may_differ_and_only_within_the_margin():
    finding = "At 1.7 bits it leads by 1.9 to 2.7 dB, or by −0.1 ± 0.2 dB."
    assert agree(finding, "At 1.7 bits it leads by 2.1 to 2.6 dB, or by 0.1 ± 0.1 dB.")
    for old, new in [("1.9", "2.2"), ("−0.1", "0.2"), ("1.7", "1.8"), ("leads", "trails")]:
        assert not agree(finding, finding.replace(old, new))


@pytest.mark.skipif("VOCDM_BOOK" not in os.environ, reason="it needs the default book")
def test_the_readme_has_the_findings_of_the_default_build():
    summaries = (Path(os.environ["VOCDM_BOOK"]) / "results").glob("*.summary.json")
    built = [finding for path in summaries for finding in json.loads(path.read_bytes())["findings"]]
    section = (ROOT / "README.md").read_text("utf-8").split("## What it finds")[1].split("\n## ")[0]
    stated = [line[2:].replace("**", "") for line in section.splitlines() if line.startswith("- ")]
    assert len(stated) == len(built) > 0
    for finding in built:
        assert any(agree(finding, each) for each in stated), f"the README lacks: {finding}"
