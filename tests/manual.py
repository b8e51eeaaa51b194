"""Reads the manual's pages, and runs one as a reader would: python tests/manual.py PAGE [--update]

A page's blocks run in order, in an empty folder:

- A block after a paragraph that ends in "as `NAME`:" is saved under that name.
- Python is run. What it prints must stand in a `text` block right after it.
- Shell commands are run if such a block follows them.

A last line of "..." cuts an output short. `--update` writes the outputs into the page, and copies
the pictures that its code draws to where the page shows them.
"""

import argparse
import contextlib
import io
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import types
import warnings
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt
from shared_data import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("docs/*/*.ipynb")])
MARKDOWN = MarkdownIt().enable("table")
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")


class Block(NamedTuple):
    language: str
    code: str
    file: str | None = None  # the name to save it under
    shown: str | None = None  # its output, as the page has it
    lines: slice | None = None  # where that stands, fences included

    @property
    def is_run(self):
        is_shown_command = self.language == "sh" and self.shown is not None
        return not self.file and (self.language == "python" or is_shown_command)


def cells(page, kind):
    stored = json.loads(page.read_text("utf-8"))["cells"]
    return [cell for cell in stored if cell["cell_type"] == kind]


def markdown(page):
    if page.suffix == ".md":
        return page.read_text("utf-8")
    return "\n\n".join("".join(cell["source"]) for cell in cells(page, "markdown"))


def blocks(page):
    found, tokens = [], MARKDOWN.parse(markdown(page))
    for place, token in enumerate(tokens):
        if token.type != "fence" or token.info == "math":
            continue
        if token.info == "text" and tokens[place - 1].type == "fence":
            found[-1] = found[-1]._replace(shown=token.content, lines=slice(*token.map))
        else:
            name = re.search(r"as\s`(\S+)`:$", tokens[place - 2].content)
            end = token.map[1]
            found.append(Block(token.info, token.content, name and name[1], lines=slice(end, end)))
    for cell in cells(page, "code") if page.suffix == ".ipynb" else ():
        shown = "".join("".join(output.get("text", "")) for output in cell["outputs"])
        found.append(Block("python", "".join(cell["source"]), shown=shown))
    return found


def output_of(block, module):
    if block.language == "sh":
        return subprocess.check_output(["bash", "-e", "-c", block.code], text=True)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(block.code, "<the manual>", "exec"), vars(module))
    return printed.getvalue()


def cut_like(shown, printed):
    lines = (shown or "").splitlines()
    if lines[-1:] != ["..."]:
        return printed
    return "".join(printed.splitlines(keepends=True)[: len(lines) - 1]) + "...\n"


def agree(shown, printed):
    """The words must be the same. Numbers may differ a little, as they do between processors."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    words = [[part.strip() for part in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(map(_is_close, ours[1::2], theirs[1::2]))


def _is_close(shown, printed):
    last_digit = 10.0 ** -len(shown.partition(".")[2]) if "." in shown else 0
    values = (float(text.replace(",", "")) for text in (shown, printed))
    return math.isclose(*values, rel_tol=0.05, abs_tol=1.5 * last_digit)


def run(page):
    """Each block that was run, with what it printed."""
    # A sweep finds the reader's own functions as "__main__:name".
    module = sys.modules["__main__"] = types.ModuleType("__main__")
    warnings.simplefilter("error", UserWarning)
    outputs = []
    for block in blocks(page):
        if block.file:
            Path(block.file).write_text(block.code, "utf-8")
        elif block.is_run:
            outputs.append((block, cut_like(block.shown, output_of(block, module))))
    return outputs


def update_markdown(page):
    lines = markdown(page).splitlines(keepends=True)
    for block, printed in reversed(run(page)):
        space = "\n" * (block.shown is None)
        lines[block.lines] = [f"{space}```text\n{printed}```\n"] * bool(printed)
    page.write_text(text := "".join(lines), "utf-8")
    for picture in map(Path, re.findall(r"!\[[^]]*\]\(([^)]+)\)", text)):
        if Path(picture.name).exists():
            shutil.copy(picture.name, page.parent / picture)


def update_notebook(page):
    import nbclient
    import nbformat

    notebook = nbformat.read(page, as_version=4)
    nbclient.execute(notebook, record_timing=False, coalesce_streams=True)
    nbformat.write(notebook, page)


def check(page):
    wrong = [(block, text) for block, text in run(page) if not agree(block.shown or "", text)]
    for block, printed in wrong:
        print(f"{block.code}\nThe page shows:\n{block.shown}\nIt printed:\n{printed}")
    if wrong:
        sys.exit("If the new output is right, run `make outputs` and reread the text around it.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--update", action="store_true")
    options = parser.parse_args()
    page = options.page.resolve()
    update = update_markdown if page.suffix == ".md" else update_notebook
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        (update if options.update else check)(page)
