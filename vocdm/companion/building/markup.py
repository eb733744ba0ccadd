"""From an executed notebook to a chapter. The notebooks hold plain Markdown, and only the book sees MyST."""

import base64
import copy
import html
import json
import re
from collections.abc import Iterator
from itertools import count

import nbformat
from nbformat import NotebookNode

from vocdm.companion.building.downloads import ARCHIVE, PAGE_LINK, online, standalone


def as_chapter(name: str, executed: NotebookNode, *, whole_book: bool = True) -> NotebookNode:
    """Keep the working cells, turn what the furniture says into text, and number the figures and equations."""
    chapter = copy.deepcopy(executed)
    equations = count(1)
    chapter.cells = [part for cell in chapter.cells for part in _parts(cell)]
    for cell in (cell for cell in chapter.cells if cell.cell_type == "markdown"):
        text = re.sub(r"(?ms)^ *\$\$\n.*?^ *\$\$", lambda math: f"{math[0]} ({name}-{next(equations)})", cell.source)
        text = re.sub(r'\[([^][]+)\]\(http\S+ "(\w+)"\)', r"\1 {cite}`\2`", text)  # a link's title is its key
        cell.source = PAGE_LINK.sub(_book_link if whole_book else r"\1", text)
    chapter.cells.append(nbformat.v4.new_markdown_cell(_offer(name)))
    if not whole_book and any("{cite}" in cell.source for cell in chapter.cells):
        chapter.cells.append(nbformat.v4.new_markdown_cell("## References\n\n```{bibliography}\n```"))
    return chapter


def _book_link(link: re.Match[str]) -> str:
    words, stem, suffix, rest = link.groups("")
    if rest.startswith("?"):  # MyST would take a query for a part of the file's name.
        return f'<a href="{stem}.html{html.escape(rest)}">{words}</a>'
    return f"[{words}]({stem}.{suffix}{rest})"


def _offer(name: str) -> str:
    content = base64.b64encode(standalone(name)).decode()
    attributes = f'href="notebooks/{name}.ipynb" download="{name}.ipynb" data-notebook="{content}"'
    return (
        f'<a {attributes}>Download this notebook</a>, and <a href="{ARCHIVE}" download>the source</a> that it needs: '
        f"`pip install ./{ARCHIVE}`. {online(name)}"
    )


def _parts(cell: NotebookNode) -> Iterator[NotebookNode]:
    tags = set(cell.metadata.get("tags", ()))
    outputs = cell.get("outputs", [])
    if tags & {"parameters", "injected-parameters"}:  # the page lists the values in force instead
        return
    if cell.cell_type == "code":
        cell.outputs = [
            output for output in outputs if not {"image/png", "text/markdown"} & set(output.get("data", ()))
        ]
    if "remove-input" not in tags or cell.outputs:
        yield cell
    for output in outputs:
        if figure := output.get("metadata", {}).get("vocdm"):
            options = f":alt: {json.dumps(figure['alt'], ensure_ascii=False)}\n:figclass: plot"
            options += f"\n:name: {figure['anchor']}"
            yield nbformat.v4.new_markdown_cell(
                f"````{{figure}} {figure['address']}\n{options}\n\n{figure['caption']}\n````"
            )
        elif "text/markdown" in output.get("data", ()):
            yield nbformat.v4.new_markdown_cell(output.data["text/markdown"])
