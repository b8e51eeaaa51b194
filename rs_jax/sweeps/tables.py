"""The CSV files of a results folder."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rs_jax.sweeps.folder import CURVES, MEASURES, SUMMARY, replacing
from rs_jax.sweeps.results import Results, Row
from rs_jax.writing import safe_cell


def _line(values: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(safe_cell(v) if isinstance(v, str) else v for v in values)
    return text.getvalue().removesuffix("\r\n")


def write_rows(path: Path, rows: list[Row]) -> None:
    with replacing(path, text=True) as file:
        file.writelines(_line(row) + "\n" for row in rows[:1])
        file.writelines(_line(row.values()) + "\n" for row in rows)


def write_tables(results: Results) -> None:
    """The first two come from one pass over the blocks, which also gives `results` its summary."""
    summary: list[Row] = []
    with replacing(results._folder / CURVES, text=True) as file:
        for labels, result in results._by_run():
            columns = results._curve_columns(result)
            if not summary:
                file.write(_line([*labels, *columns]) + "\n")
            summary.append(labels | results._final_figures(result))
            # One template a run: the csv module would take several times as long.
            forms = (",%d" if column.dtype.kind == "i" else ",%.8g" for column in columns.values())
            template = _line(labels.values()).replace("%", "%%") + "".join(forms) + "\n"
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            file.write("".join(map(template.__mod__, rows)))
    write_rows(results._folder / SUMMARY, summary)
    results._summary = summary
    if measures := results.measures():
        write_rows(results._folder / MEASURES, measures)
