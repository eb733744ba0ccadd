"""YAML and JSON parameter files, as editors save them."""

import json
import math
import os
import re
from pathlib import Path
from typing import Any

import yaml

from vocdm.companion.parameters import path_files, text_files, values, waveform_lists
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import LOCATIONS, NOTEBOOKS, Parameter, settable, unknown
from vocdm.model.constellations import Constellation

_OUR_FIRST_WORDS = "# To repeat the run: vocdm run"


def load(path: Path) -> dict[str, Any]:
    """Return the top-level parameters, and a dictionary under the name of each notebook that has a section."""
    try:
        text = text_files.read(path)
        if text.startswith(_OUR_FIRST_WORDS):  # in our own files, a comma between bare numbers always parts them
            text = re.sub(r"(?m)^\w+: [\d.,e-]+  #", lambda line: line[0].replace(",", ", "), text)
        document = _mapping("the file", _parse(text))
        names = dict.fromkeys(name for notebook in NOTEBOOKS for name in settable(notebook))
        # "pilots" names a chapter and also a parameter, which has a value where a section has lines.
        titles = [name for name in NOTEBOOKS if name in document]
        titles = [
            name for name in titles if name not in names or isinstance(document[name], dict) or not document[name]
        ]
        sections = {name: _mapping(name, document.pop(name)) for name in titles}
        check_names(document, [*names, *NOTEBOOKS])
        for notebook, part in sections.items():
            check_names(part, settable(notebook), notebook)
        for part in (document, *sections.values()):
            anchor(part, path.parent)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise ValueError(f"{path}: its values are nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return document | sections


def reaching(notebook: str, document: dict[str, Any]) -> dict[str, Any]:
    """Return a file's top-level parameters, overridden by those of the notebook's section."""
    top = {name: value for name, value in document.items() if not (name in NOTEBOOKS and isinstance(value, dict))}
    return top | section(notebook, document)


def section(notebook: str, document: dict[str, Any]) -> dict[str, Any]:
    return found if isinstance(found := document.get(notebook), dict) else {}


def anchor(parameters: dict[str, Any], folder: Path) -> None:
    """Make the names of files among the parameters absolute, starting from this folder."""

    def absolute(name: str | os.PathLike[str]) -> str:
        return str((folder / os.path.expanduser(name)).absolute())  # noqa: PTH111 (Path's fails on a name like ~a.csv)

    for name, value in parameters.items():
        if name in values.WAVEFORM_LISTS:
            items: list[Any] = waveform_lists.read(value)
            parameters[name] = [absolute(item) if waveform_lists.is_file(item) else item for item in items]
        elif name == "paths" and path_files.is_file(value):
            parameters[name] = absolute(value)


def check_names(given: dict[str, Any], known: list[str], notebook: str = "") -> None:
    for name in given:
        if name in LOCATIONS:
            raise ValueError(f"{name} is for Jupyter and plain papermill; here, use --out")
        if name not in known:
            raise unknown(f"{notebook} parameter".strip(), name, known)


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"{key!r:.60} is given twice")
        mapping[key] = value
    return mapping


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) and value not in (None, ""):
        raise ValueError(f"{name} must hold lines of the form 'name: value', with a space after the colon")
    return value or {}


def _parse(text: str) -> Any:
    """Every scalar stays a string, so that YAML cannot take 10:2:20 for a time of day."""
    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=str, parse_float=str)
    except json.JSONDecodeError:
        pass
    try:
        root = yaml.compose(text.replace("\N{NO-BREAK SPACE}", " ").expandtabs(2), yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ValueError(f"{line}not valid YAML or JSON ({error.problem})") from None
    except yaml.YAMLError:
        raise ValueError("it holds control characters, so it is not a YAML or JSON file") from None
    return root and _plain(root, 0)


def _plain(node: yaml.Node, depth: int) -> Any:
    """Allow sections, parameters and flat lists, and nothing deeper: that also stops aliases from multiplying."""
    if isinstance(node, yaml.ScalarNode):
        return node.value
    if isinstance(node, yaml.SequenceNode) and all(isinstance(item, yaml.ScalarNode) for item in node.value):
        return [item.value for item in node.value]
    if isinstance(node, yaml.MappingNode) and depth < 2 and len(node.value) <= 200:
        return without_repeats([(str(_plain(key, 2)), _entry(key, value, depth)) for key, value in node.value])
    raise ValueError(f"line {node.start_mark.line + 1}: expected a parameter with a value or a flat list of values")


def _entry(key: yaml.Node, value: yaml.Node, depth: int) -> Any:
    """Only ``paths`` may be a list of lists."""
    if key.value == "paths" and isinstance(value, yaml.SequenceNode):
        return [_plain(pair, 2) if len(pair.value) <= 2 else None for pair in value.value]
    return _plain(value, depth + 1)


def dump(notebook: str, given: dict[str, Any], declared: dict[str, Parameter]) -> str:
    """Write a file that sets each of the notebook's parameters."""
    lines = [f"{_OUR_FIRST_WORDS} {notebook} -f {notebook}.parameters.yaml"]
    for name in (name for name in declared if name not in LOCATIONS):
        lines.append(f"{name}: {_write(name, given[name])}{declared[name].comment}")
    return "\n".join(lines) + "\n"


def settled(chapters: list[Settings]) -> str:
    """Write the values in force, with a section for each chapter of a book. Any YAML reader takes it, as -f does."""
    lines = []
    for chapter in chapters:
        is_section = len(chapters) > 1
        lines += [f"{chapter.notebook}:"] * is_section
        for name in settable(chapter.notebook):
            plain = {name: _in_plain_form(chapter, name)}
            line = yaml.safe_dump(plain, default_flow_style=True, allow_unicode=True, width=math.inf)
            lines.append("  " * is_section + line.strip()[1:-1])  # without the braces
        if hasattr(chapter, "link"):
            lines.append(f"{'  ' * is_section}# The channel: {chapter.link}.")
    return "\n".join(lines) + "\n"


def _in_plain_form(chapter: Settings, name: str) -> Any:
    value = getattr(chapter, name)
    given = chapter.given[name]
    if name in values.WAVEFORM_LISTS:
        own_files = {Path(item).name: item for item in given if waveform_lists.is_file(item)}
        names = [own_files.get(str(waveform)) or waveform_lists.spelt(waveform) for waveform in value]
        return names if names and all(names) else given
    if isinstance(value, Constellation):
        return value.name
    return value if values.is_plain(value) and value is not None else given


def _write(name: str, value: Any) -> str:
    if name in values.WAVEFORM_LISTS and value != values.AUTO:
        # An object's own name could read back as another waveform, so it gets one that is refused.
        return _quoted([item if isinstance(item, str) else f"<object {item}>" for item in value])
    return _quoted(str(value)) if name == "paths" and path_files.is_file(value) else values.write(value)


def _quoted(value: str | list[str]) -> str:
    text = yaml.safe_dump(value, default_style='"', default_flow_style=True, allow_unicode=True, width=math.inf)
    return text.strip().replace("\N{NO-BREAK SPACE}", r"\_")  # unescaped, it would be read as a space
