"""The ``vocdm`` command."""

import argparse
import signal
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vocdm._version import __version__
from vocdm.companion.chapters import outline
from vocdm.companion.parameters import cautions, parameter_files, values
from vocdm.companion.parameters.settings import Settings
from vocdm.companion.sources import NOTEBOOKS, declared, settable, unknown


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0, or 2 for a mistake in the parameters, 1 for a failed run and 130 for an interrupted one."""
    try:
        options, chapters = _read(list(sys.argv[1:] if arguments is None else arguments))
        for caution in _cautions(chapters, options.command == "run"):
            print(f"vocdm: warning: {caution}", file=sys.stderr)
        if options.check:
            print(parameter_files.settled(chapters), end="")
            return 0
        return _build(options, chapters)
    except ValueError as error:
        print(f"vocdm: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nvocdm: interrupted. Earlier results are whole, and the same command resumes.", file=sys.stderr)
        return 130


def _cautions(chapters: list[Settings], is_one_notebook: bool) -> list[str]:
    """In a book, a parameter is unused only if no chapter that it reached has a use for it."""
    unused = [chapter.unused for chapter in chapters]
    used = {
        name for chapter, idle in zip(chapters, unused, strict=True) for name in chapter.changed if name not in idle
    }
    reasons = {name: reason for idle in unused for name, reason in idle.items() if name not in used}
    if is_one_notebook:
        reasons |= dict.fromkeys(chapters[0].not_taken, f"the {chapters[0].notebook} notebook has no such parameter")
    return [*dict.fromkeys(words for chapter in chapters for words in chapter.warnings), *cautions.not_used(reasons)]


def _build(options: argparse.Namespace, chapters: list[Settings]) -> int:
    # Imported late, so that help and mistakes come back quickly.
    from vocdm.companion.building.build import build_book, run_notebook
    from vocdm.companion.building.execute import BuildError

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    out = options.out.expanduser()
    try:
        print(build_book(chapters, out) if options.command == "book" else run_notebook(chapters[0], out))
    except (BuildError, OSError) as error:
        print(f"vocdm: {error}\nNo earlier result was changed.", file=sys.stderr)
        return 1
    return 0


def _read(arguments: list[str]) -> tuple[argparse.Namespace, list[Settings]]:
    arguments, pairs = _take_pairs(arguments)
    if arguments[:1] == ["run"] and arguments[1:2] and not arguments[1].startswith("-"):
        arguments[1] = Path(arguments[1]).name.removesuffix(".ipynb").replace("-", "_")
        if arguments[1] not in NOTEBOOKS:
            raise unknown("notebook", arguments[1], NOTEBOOKS)
    options = _parser().parse_args(arguments)
    typed = parameter_files.without_repeats(pairs + [("profile", options.profile)] * bool(options.profile))
    if len(options.file) > 1:
        raise ValueError("-f is given twice; put the parameters in one file")
    document = parameter_files.load(options.file[0].expanduser()) if options.file else {}
    parameter_files.anchor(typed, Path())
    if options.command == "book":
        parameter_files.check_names(typed, [name for notebook in NOTEBOOKS for name in settable(notebook)])
        return options, book_settings(document, typed)
    parameter_files.check_names(typed, [*settable(options.notebook), "profile"])
    notebook = options.notebook
    given = parameter_files.reaching(notebook, document)
    if any(parameter_files.section(other, document) for other in NOTEBOOKS if other != notebook):
        given = _share_of(notebook, document, {})  # the file is for a book, and means here what it means there
    return options, [Settings(notebook, given | typed)]


def book_settings(document: dict[str, Any], typed: dict[str, Any]) -> list[Settings]:
    chapters = []
    for name in NOTEBOOKS:
        try:
            chapters.append(Settings(name, _share_of(name, document, typed)))
        except ValueError as error:
            raise ValueError(f"in the chapter {name}: {error}") from None
    return chapters


def _share_of(notebook: str, document: dict[str, Any], typed: dict[str, Any]) -> dict[str, Any]:
    """A parameter of the book reaches every chapter that takes it, and a chapter's own section overrides it."""
    own = parameter_files.section(notebook, document)
    given = parameter_files.reaching(notebook, document)
    for name, source in outline(notebook).inherits.items():
        if name in parameter_files.section(source, document) and name not in own:
            given[name] = document[source][name]
    given |= typed
    withheld = set(outline(notebook).not_shared)
    # A list of waveforms is made for the paper's block, and would not fit one of another size.
    papers_size = _block_size("diversity", parameter_files.reaching("diversity", document) | typed)
    if _block_size(notebook, given) != papers_size:
        withheld.add("waveforms")
    return {name: given[name] for name in settable(notebook) if name in given and (name in own or name not in withheld)}


def _block_size(notebook: str, given: dict[str, Any]) -> int | None:
    parameter = declared(notebook).get("K")
    return parameter and values.read("K", given.get("K", parameter.default), None)


def _take_pairs(arguments: list[str]) -> tuple[list[str], list[tuple[str, Any]]]:
    """Take out each -p NAME VALUE, since argparse would read a value such as -5:5:20 as an option."""
    rest = []
    pairs = []
    words = iter(arguments)
    for word in words:
        if word in ("-p", "--parameter"):
            name, equals, value = next(words, "").partition("=")
            if not equals:
                value = next(words, "-p")
            if value in ("-p", "--parameter", "-f", "--file", "--out", "--profile", "--check"):
                raise ValueError(f"-p {name} lacks a value; write -p NAME VALUE")
            pairs.append((name, value))
        else:
            rest.append(word)
    return rest, pairs


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="vocdm", description="Rebuild the VOCDM book, or rerun one of its notebooks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _add_options(commands.add_parser("book", help="build the whole book as DIR/html/index.html"), "_build")
    run = commands.add_parser("run", help="run one notebook; vocdm run NOTEBOOK --help lists its parameters")
    notebooks = run.add_subparsers(dest="notebook", required=True)
    for name in NOTEBOOKS:
        listed = notebooks.add_parser(
            name, epilog=_describe(name), formatter_class=argparse.RawDescriptionHelpFormatter
        )
        _add_options(listed, "results")
    return parser


def _add_options(parser: argparse.ArgumentParser, out: str) -> None:
    parser.allow_abbrev = False
    parser.add_argument(
        "-p", "--parameter", metavar="NAME VALUE", type=_unspaced, help="set a parameter; may be repeated"
    )
    parser.add_argument(
        "-f", "--file", type=Path, action="append", default=[], help="read parameters from YAML or JSON"
    )
    parser.add_argument("--profile", help="sample sizes: quick, paper (the default) or full")
    parser.add_argument("--check", action="store_true", help="print the settled parameters as YAML; simulate nothing")
    parser.add_argument("--out", type=Path, default=Path(out), metavar="DIR", help=f"where results go (default: {out})")


def _unspaced(_: str) -> None:
    raise argparse.ArgumentTypeError("write it as -p NAME VALUE, with spaces")


def _describe(notebook: str) -> str:
    lines = ["parameters, with their defaults:"]
    for name in settable(notebook):
        default, meaning = declared(notebook)[name]
        lead = f"  {name} = {values.write(default)} ".ljust(30)
        lines.append(textwrap.fill(meaning, 100, initial_indent=lead, subsequent_indent=" " * 30))
    return "\n".join(lines)
