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
LAYERS = ["_kernels", "model", "coding", "detection", "link", "analysis", "presentation", "companion"]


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


def imported(source):
    """Every module that the source may load, however the import is spelt."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def importers(*modules):
    """The package's files that import one of these modules."""
    prefixes = tuple(f"{module}." for module in modules)
    return {
        path.relative_to(ROOT / "vocdm").as_posix()
        for path in (ROOT / "vocdm").rglob("*.py")
        if any(f"{name}.".startswith(prefixes) for name in imported(path.read_text("utf-8")))
    }


def test_every_spelling_of_an_import_is_found():
    source = "import vocdm.a.b\nfrom vocdm import c\ndef f():\n    from vocdm.d import e"
    assert list(imported(source)) == ["vocdm.a.b", "vocdm.c", "vocdm.d.e"]


def test_imports_point_one_way():
    assert {path.parent.name for path in (ROOT / "vocdm").glob("*/__init__.py")} == {*LAYERS, "_releases"}
    for depth, layer in enumerate(LAYERS):
        # Link's two methods of analysis import it when they are called.
        files = importers(f"vocdm.{layer}") - ({"link/link.py"} if layer == "analysis" else set())
        users = {file.partition("/")[0] for file in files}
        assert users and not users & set(LAYERS[:depth])


def test_each_folder_keeps_to_its_job():
    assert {file.partition("/")[0] for file in importers("numba", "llvmlite")} == {"_kernels"}
    assert not [file for file in importers("vocdm.model", "vocdm.detection") if file.startswith("analysis/runs/")]
    entry_points = {f"companion/{name}.py" for name in ("__init__", "chapter", "page", "survey")}
    users = {file for file in importers("vocdm._releases") if not file.startswith("_releases/")}
    assert users == entry_points | {f"presentation/{name}.py" for name in ("__init__", "model_figures", "rate_figures")}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"auto\w+:: ([\w.]+)", (ROOT / "book" / "api.md").read_text("utf-8"))
    public = {*vocdm.__all__, *(f"vocdm.plot.{name}" for name in vocdm.plot.__all__)}
    assert sorted(listed) == sorted(public - {"__version__", "paper"})
