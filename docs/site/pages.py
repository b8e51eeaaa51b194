"""Lays out the site's sources like the repository, so the Markdown's links work in both."""

import inspect
import re
import shutil
from collections import defaultdict
from pathlib import Path

import typer
from names import public_names
from sphinx.util import logging

from rs_jax.cli.app import app as command_line

ROOT = Path(__file__).parents[2]
SECTIONS = {
    "Choosing": "simulator programs goals failures comparing tables trust priors input-uncertainty",
    "Research": "methods procedures problems sweeps research jax architecture mathematics "
    "reproduction",
    "Reference": "api performance gpu results-format",
}
EXAMPLE_LANGUAGES = {".py": "python", ".sh": "sh", ".c": "c"}


def contents(entries, *options):
    return "\n".join(["\n```{toctree}", *options, "", *entries, "```\n"])


def manual_pages():
    pages = {f"docs/{page.name}": page.read_text("utf-8") for page in ROOT.glob("docs/*.md")}
    sections = {
        title: [f"docs/{name}" for name in names.split()] for title, names in SECTIONS.items()
    }
    listed = {f"{entry}.md" for entries in sections.values() for entry in entries}
    sections["Reference"] += [*sorted(pages.keys() - listed), "names", "commands", "examples"]
    pages["index.md"] = (ROOT / "README.md").read_text("utf-8") + "".join(
        contents(entries, ":hidden:", f":caption: {title}") for title, entries in sections.items()
    )
    for path, text in pages.items():
        text = text.replace("](../README.md", "](../index.md")
        yield path, re.sub(r"(\]\((?:\.\./)?examples/[^)]+)\)", r"\1.md)", text)


def name_pages():
    modules = defaultdict(list)
    for path, value in public_names():
        title = path.replace("rs_jax", "rs", 1)
        if not value.__doc__:
            logging.getLogger(__name__).warning("%s has no docstring", title)
        directive = f"autofunction:: {path}"
        if inspect.isclass(value):
            directive = f"autoclass:: {path}\n   :members:\n   :undoc-members:"
            if inspect.isabstract(value):
                directive += "\n   :special-members: __call__"
        yield f"names/{title}.rst", f"{title}\n{'=' * len(title)}\n\n.. {directive}\n"
        modules[title.rpartition(".")[0]].append(f"names/{title}")
    lists = (
        contents(entries, ":maxdepth: 1", f":caption: {module}")
        for module, entries in sorted(modules.items())
    )
    yield "names.md", "# Every public name\n" + "".join(lists)


def command_page():
    lines = ["# Every command"]
    for name, command in typer.main.get_command(command_line).commands.items():
        context = typer.Context(command, info_name=f"rs-jax {name}")
        lines += [f"\n## `rs-jax {name}`\n", f"```text\n{command.get_help(context)}\n```"]
    yield "commands.md", "\n".join(lines)


def example_pages():
    for file in ROOT.glob("examples/*"):
        if language := EXAMPLE_LANGUAGES.get(file.suffix):
            code = f"````{language}\n{file.read_text('utf-8')}````"
            yield f"examples/{file.name}.md", f"# {file.name}\n\n{code}\n"
    yield "examples.md", "# Examples\n" + contents(["examples/*"], ":glob:")


def write_sources(app):
    source = Path(app.srcdir)
    shutil.copytree(ROOT / "docs/images", source / "docs/images", dirs_exist_ok=True)
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, source)
    for path, text in (*manual_pages(), *name_pages(), *command_page(), *example_pages()):
        (source / path).parent.mkdir(parents=True, exist_ok=True)
        (source / path).write_text(text, "utf-8")


def setup(app):
    app.connect("builder-inited", write_sources)
