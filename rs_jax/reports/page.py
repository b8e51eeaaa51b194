"""The report's HTML. Everything that came from a user is escaped here."""

import base64
import functools
import io
import json
from html import escape

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from rs_jax.reports.labels import written
from rs_jax.reports.markup import Table
from rs_jax.reports.paper_table import PaperTable
from rs_jax.sweeps.manifest import Manifest

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 72rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { line-height: 1.2; margin-bottom: .3rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
p { max-width: 48rem; color: #444; }
nav a { margin-right: 1.2rem; color: #0072b2; display: inline-block; }
figure { margin: 1rem 0; break-inside: avoid; }
figcaption, .files { font-size: .8rem; color: #666; }
img { max-width: 100%; height: auto; }
.tables { display: flex; flex-wrap: wrap; gap: 1.2rem 2.5rem; align-items: start; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums;
  display: block; max-width: 100%; overflow-x: auto; break-inside: avoid; }
caption { text-align: left; font-weight: 600; padding: .2rem .6rem; overflow-wrap: anywhere; }
th, td { padding: .15rem .6rem; text-align: right; white-space: nowrap; }
th:first-child, td:first-child { text-align: left; white-space: normal; }
thead th { font-weight: 400; color: #555; border-block: 1px solid #999; }
thead th[colspan] { text-align: center; color: inherit; }
tbody tr:nth-child(even) { background: #f5f5f5; }
.missing { border-left: 4px solid #d55e00; background: #fdf3ec; padding: .5rem 1rem; }
summary { cursor: pointer; margin: .8rem 0; }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; font-size: .85rem; }
"""
_MOST_OPEN_ROWS = 40


def _source(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


@functools.lru_cache(256)
def _formula(source: str) -> str:
    """A picture in the line of text, so that the page needs no script."""
    font, png = FontProperties(size=10), io.BytesIO()
    width, height, depth, *_ = MathTextParser("path").parse(f"${source}$", 72, font)
    width, height, depth = width + 1, height + 2, depth + 1
    figure = Figure(figsize=(width / 72, height / 72))
    figure.text(0, depth / height, f"${source}$", fontproperties=font)
    figure.savefig(png, format="png", dpi=288, transparent=True)
    style = f"height:{height / 11:.2f}em;vertical-align:{-depth / 11:.2f}em;max-width:none"
    return f'<img src="{_source(png.getvalue())}" alt="{escape(source)}" style="{style}">'


def _label(text: str) -> str:
    return written(text, escape, _formula)


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def warning(text: str) -> str:
    return f'<p class="missing">{escape(text)}</p>'


def image(png: bytes, inches: float, description: str, files: str) -> str:
    return (
        f'<figure><img src="{_source(png)}" width="{round(110 * inches)}" '
        f'alt="{escape(description)}"><figcaption>{escape(files)}</figcaption></figure>'
    )


def tables(table: Table, files: str) -> str:
    """A small table for each group."""
    head = "".join(f'<th scope="col">{escape(text)}</th>' for text in table.header[1:])
    bodies: dict[str, str] = {}
    for group, *texts in table.rows:
        cells = "".join(f"<td>{_label(text)}</td>" for text in texts)
        bodies[group] = bodies.get(group, "") + f"<tr>{cells}</tr>\n"
    content = "".join(
        f"<table><caption>{_label(group)}</caption><thead><tr>{head}</tr></thead>"
        f"<tbody>{body}</tbody></table>\n"
        for group, body in bodies.items()
    )
    return _folded(content, len(table.rows), files)


def paper_tables(table: PaperTable, files: str) -> str:
    content = ""
    for methods in table.blocks():
        names = "".join(f'<th colspan="{len(table.headings)}">{_label(m)}</th>' for m in methods)
        headings = table.settings + table.headings * len(methods)
        head = "".join(f'<th scope="col">{escape(text)}</th>' for text in headings)
        lines = table.body(methods, _label, "<b>{}</b>".format)
        body = "".join(f"<tr><td>{'</td><td>'.join(line)}</td></tr>\n" for line in lines)
        content += (
            f'<table><thead><tr><th colspan="{len(table.settings)}"></th>{names}</tr>'
            f"<tr>{head}</tr></thead><tbody>{body}</tbody></table>\n"
        )
    return paragraph(table.note) + _folded(content, len(table.rows) * len(table.blocks()), files)


def _folded(tables: str, rows: int, files: str) -> str:
    """Long tables start folded, so that they do not bury the figures."""
    content = f'<div class="tables">{tables}</div><p class="files">{escape(files)}</p>'
    if rows <= _MOST_OPEN_ROWS:
        return content
    return f"<details><summary>Show all {rows:,} rows</summary>{content}</details>"


def document(manifest: Manifest, sections: dict[str, list[str]], failures: dict[str, str]) -> str:
    """The page. `sections` maps each heading to its pieces of HTML."""
    title = manifest.title or "Ranking and selection results"
    versions = ", ".join(f"{name} {version}" for name, version in manifest.versions.items())
    config = "\n".join(
        f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in _entries(manifest)
    )
    sections = sections | {"Settings": [f"<pre>{escape(config)}</pre>", paragraph(versions)]}
    links = " ".join(f'<a href="#part{i}">{escape(name)}</a>' for i, name in enumerate(sections))
    body = "\n".join(
        f'<h2 id="part{index}">{escape(name)}</h2>\n' + "\n".join(pieces)
        for index, (name, pieces) in enumerate(sections.items())
    )
    missing = "".join(f"<li>{escape(name)}: {escape(why)}</li>" for name, why in failures.items())
    if missing:
        missing = f'<div class="missing"><b>Left out, with no result</b><ul>{missing}</ul></div>'
    size = (
        f"Cells: {len(manifest.cells):,}. Methods: {len(manifest.methods):,}. "
        f"Replications: {manifest.replications:,}. Seed: {manifest.seed}."
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{_label(title)}</h1>{paragraph(size)}<nav>{links}</nav>\n"
        f"{missing}{''.join(map(warning, manifest.notes))}\n{body}\n</body></html>\n"
    )


def _entries(manifest: Manifest) -> list[tuple[str, object]]:
    """The config's keys and values, with an entry for each table of a list."""
    return [
        (key, each)
        for key, value in manifest.config.items()
        for each in (value if key in ("problem", "stop") and isinstance(value, list) else [value])
    ]
