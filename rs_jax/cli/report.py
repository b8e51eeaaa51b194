"""`rs-jax report`: a page, figures and tables from a results folder."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rs_jax.errors import printable


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that rs-jax run wrote.")],
    baseline: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Compare the others with it.  [default: the first]"),
    ] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", metavar="METHOD", help="Report only on these, in this order. Repeatable."
        ),
    ] = None,
) -> None:
    """Write an HTML report, with figures as PDF and PNG and tables as Markdown and LaTeX."""
    # A report only reads stored arrays, so JAX is neither loaded nor configured.
    from rs_jax.sweeps import load, report

    page = report(folder, baseline=baseline, methods=methods or None)
    for name, reason in load(folder).failures.items():
        print(printable(f"left out: {name}: {reason}"), file=sys.stderr)
    print(printable(f"Wrote {page}, with its figures and tables in {page.with_suffix('')}."))
