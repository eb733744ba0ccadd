import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

import vocdm
from vocdm.companion.sources import NOTEBOOKS, ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
LAYERS = ["model", "detection", "analysis", "presentation", "companion"]


def test_conda_installs_from_pyproject_and_nothing_else():
    *tools, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert {tool.partition("=")[0] for tool in tools} == {"python", "make", "pip"}
    assert pip == {"pip": ["-c constraints.txt", "-e .[dev]"]}


def test_every_dependency_is_pinned():
    def name(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    pins = (ROOT / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^@/]+)?", pin) for pin in pins)
    groups = [PROJECT["project"]["dependencies"], *PROJECT["project"]["optional-dependencies"].values()]
    assert {name(item) for group in groups for item in group} - set(map(name, pins)) == {"vocdm"}


def test_the_wheel_carries_every_notebook():
    carried = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    assert {Path(path).stem for path in carried if path.endswith(".ipynb")} == set(NOTEBOOKS)


def test_the_library_loads_without_the_books_tools():
    program = "import sys, vocdm; print(*{'matplotlib', 'papermill', 'sphinx', 'IPython'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", program]).strip()


def test_imports_point_one_way():
    for depth, layer in enumerate(LAYERS):
        for path in (ROOT / "vocdm" / layer).rglob("*.py"):
            modules = [
                node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
            ]
            assert not [
                module for module in modules if module.startswith(tuple(f"vocdm.{x}" for x in LAYERS[depth + 1 :]))
            ]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"auto\w+:: ([\w.]+)", (ROOT / "book" / "api.md").read_text("utf-8"))
    public = {*vocdm.__all__, *(f"vocdm.plot.{name}" for name in vocdm.plot.__all__)}
    assert sorted(listed) == sorted(public - {"__version__"})
