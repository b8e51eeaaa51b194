"""Lays out the site's sources like the repository, so the Markdown's links work in both."""

import dataclasses
import inspect
import re
import shutil
from collections import defaultdict
from pathlib import Path

import nbformat
import typer
from names import public_names
from sphinx.util import logging

from rs_jax.cli.app import app as command_line

ROOT = Path(__file__).parents[2]
SECTIONS = {
    "Tutorials": "tutorials/new-rule tutorials/simulator-design tutorials/model-choice",
    "Choose": "simulator programs lists goals parallel failures priors input-uncertainty",
    "Judge results": "comparing tables trust",
    "Study methods": "methods experiments problems sweeps own-method jax",
    "Evidence": "evidence/speed evidence/choices evidence/probabilities evidence/reproduction "
    "evidence/gpu",
    "Reference": "reference/words reference/api reference/commands reference/examples "
    "reference/mathematics reference/verdicts reference/checkpoint-format "
    "reference/results-format ../CONTRIBUTING",
}
EXAMPLE_LANGUAGES = {".py": "python", ".sh": "sh", ".c": "c"}


def contents(entries, *options):
    return "\n".join(["\n```{toctree}", *options, "", *entries, "```\n"])


def manual_pages():
    pages = {
        page.relative_to(ROOT).as_posix(): page.read_text("utf-8")
        for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"))
    }
    pages["index.md"] = pages.pop("README.md") + "".join(
        contents([f"docs/{name}" for name in names.split()], ":hidden:", f":caption: {title}")
        for title, names in SECTIONS.items()
    )
    pages["docs/reference/api.md"] += name_index()
    for path, text in pages.items():
        yield path, re.sub(r"(\]\((?:\.\./)*examples/[^)]+)\)", r"\1.md)", text)


def tutorial_pages():
    """Each with a link to itself, for a reader who wants to run it."""
    for file in ROOT.glob("docs/tutorials/*.ipynb"):
        yield f"downloads/{file.name}", file.read_text("utf-8")
        notebook = nbformat.read(file, as_version=4)
        link = f"{{download}}`Download this notebook </downloads/{file.name}>`."
        notebook.cells.append(nbformat.v4.new_markdown_cell(link))
        yield file.relative_to(ROOT), nbformat.writes(notebook)


def titled_names():
    return [(path.replace("rs_jax", "rs", 1), path, value) for path, value in public_names()]


def name_index():
    """Every name under its module, with the first line of its docstring."""
    modules = defaultdict(list)
    for title, _, value in titled_names():
        summary = (inspect.getdoc(value) or "").partition("\n")[0]
        modules[title.rpartition(".")[0]].append(f"- `{title}`: {summary}\n")
    index = contents(["/names/*"], ":glob:", ":hidden:")
    for name, lines in sorted(modules.items()):
        anchor = f"```{{py:module}} {name.replace('rs', 'rs_jax', 1)}\n```"
        index += f"\n## `{name}`\n\n{anchor}\n\n{''.join(lines)}"
    return index


def name_pages():
    for title, path, value in titled_names():
        if not value.__doc__:
            logging.getLogger(__name__).warning("%s has no docstring", title)
        directive = f"autofunction:: {path}"
        if inspect.isclass(value):
            directive = f"autoclass:: {path}\n   :members:\n   :undoc-members:"
            if inspect.isabstract(value):
                directive += "\n   :special-members: __call__"
            if dataclasses.is_dataclass(value):  # our bases' members too, but not Equinox's
                directive += "\n   :inherited-members: Module"
        yield f"names/{title}.rst", f"{title}\n{'=' * len(title)}\n\n.. {directive}\n"


def command_page():
    lines = ["# Commands"]
    for name, command in typer.main.get_command(command_line).commands.items():
        context = typer.Context(command, info_name=f"rs-jax {name}")
        about, _, examples = inspect.cleandoc(command.help).partition("\b")
        usage = command.get_usage(context).removeprefix("Usage: ")
        lines += [f"## `rs-jax {name}`", about, f"```text\n{usage}{examples}\n```"]
        for flags, meaning in filter(None, (p.get_help_record(context) for p in command.params)):
            plain = re.sub(r" <[^>]*>", " VALUE" if flags.startswith("--") else "", flags)
            lines.append(f"`{plain}`\n: {meaning}")
    yield "docs/reference/commands.md", "\n\n".join(lines)


def example_pages():
    for file in ROOT.glob("examples/*"):
        if language := EXAMPLE_LANGUAGES.get(file.suffix):
            code = f"````{language}\n{file.read_text('utf-8')}````"
            yield f"examples/{file.name}.md", f"# {file.name}\n\n{code}\n"
    yield "docs/reference/examples.md", "# Examples\n" + contents(["/examples/*"], ":glob:")


def write_sources(app):
    source = Path(app.srcdir)
    shutil.copytree(ROOT / "docs/images", source / "docs/images", dirs_exist_ok=True)
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, source)
    kinds = manual_pages, tutorial_pages, name_pages, command_page, example_pages
    for path, text in (page for pages in kinds for page in pages()):
        (source / path).parent.mkdir(parents=True, exist_ok=True)
        (source / path).write_text(text, "utf-8")


def setup(app):
    app.connect("builder-inited", write_sources)
