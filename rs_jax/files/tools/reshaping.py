"""For the few tools that need it, the step from their table to a row for each run."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from rs_jax.errors import InputError
from rs_jax.files import headings, patterns
from rs_jax.files.building import read_numbers
from rs_jax.files.columns import Body, Column, Role, joined_cells, joined_name, listed
from rs_jax.files.options import Options

# As NetLogo writes them, and as R and others respell them.
RUN, STEP = r"(?i)(x?[\W_])?run.number[\W_]?", r"(?i)(x?[\W_])?step[\W_]?"
_SEED = r"(.* )?seed( (no|number|value))?|rep(licate|lication|etition)?"


def _candidates(body: Body, settings: list[Column]) -> np.ndarray:
    params, places = body.get("params"), range(len(body.rows))
    cells = ({c.name: c.texts[row] for c in settings if c.texts[row]} for row in places)
    names = np.array(
        [*(params.texts if params and params.sample else map(joined_name, cells))], "O"
    )
    same = patterns.groups([Column("", names), *body.matching("iter")])
    for row in np.flatnonzero((np.bincount(same)[same] > 1) | (names == "")):
        names[row] = f"{names[row]} (row {body.rows[row]})".strip()  # A search can draw one twice.
    return names


def splits_as_rows(body: Body, options: Options, notes: list[str]) -> Body:
    """`cv_results_` has a row for each candidate, and a column for each split and scorer."""
    rounds = body.matching("iter n_resources")
    if len(rounds) == 2 and not {"iter", "n_resources"} & {*options.conditions}:
        stage, sizes = rounds[0], np.bincount(rounds[0].codes)
        last = max(stage.levels, key=lambda x: (sizes[stage.levels.index(x)] > 1, len(x), x))
        body = body.take(stage.texts == last)
        notes.append(f"Read iter={last}, the last round with rivals; --where picks another.")
    scores: dict[str, list[np.ndarray]] = defaultdict(list)
    splits = body.matching(r"split\d+_test_.+")
    for column in sorted(splits, key=lambda column: int(column.name[5:].partition("_")[0])):
        scores[column.name.partition("_test_")[2]].append(column.cells)
    settings = body.matching("param_.+") or body.matching(headings.PARAMETER)
    names, size = _candidates(body, settings), min(map(len, scores.values()))
    scored = np.any([~np.isnan(column.figures) for column in splits], axis=0)
    if not scored.any():
        raise InputError("no candidate has a score; see why the fits failed.")
    if not scored.all():
        notes.append(f"Left out candidates whose fits all failed: {listed(names[~scored], 3)}.")
    # A parameter that is None, or does not apply, is saved as a blank.
    columns = [replace(c, cells=np.where(c.texts == "", "None", c.texts)) for c in settings]
    columns += [*body.matching("iter n_resources"), Column("params", names, role=Role.NAME)]
    long = replace(body, columns=columns).take(np.repeat(np.flatnonzero(scored), size))
    long.columns.append(Column("split", np.tile(range(size), scored.sum())))
    for scorer, parts in scores.items():
        asked = str(options.value_column)  # The search reports a scorer under these names too.
        name = asked if asked in (f"test_{scorer}", f"mean_test_{scorer}") else scorer
        cells = joined_cells(parts[:size]).reshape(size, -1).T[scored].ravel()
        long.columns.append(Column(name, cells, role=Role.RESULT))
    return long


def last_steps(body: Body, options: Options, notes: list[str]) -> Body | None:
    """NetLogo's columns are the run's number, the settings, the step, and then the reporters."""
    run, step = body.matching(RUN)[0], body.matching(STEP)[0]
    first, middle = body.columns.index(run), body.columns.index(step)
    settings, reporters = body.columns[first + 1 : middle], body.columns[middle + 1 :]
    runs = patterns.groups([run, *settings])  # Joined tables may each count from 1.
    is_numbered_once = patterns.count(runs) == len(run.levels)
    if step.name.isalpha() and not (settings and reporters and is_numbered_once):
        return None  # Such plain headings are common in other logs.
    steps = read_numbers(body, [run, step], options)[:, 1]
    for column in settings:
        is_seed = re.fullmatch(_SEED, headings.words(column.name))
        body = body.with_column(column, role=Role.KEY if is_seed else Role.NAME)
    for column in reporters:
        body = body.with_column(column, role=Role.RESULT)
    order = np.lexsort((steps, runs, run.figures))  # Parallel runs finish in any order.
    if not patterns.is_unique(runs) and step.name not in options.conditions:
        order = order[np.diff(runs[order], append=-1) != 0]
        notes.append(f"Read each run's last step; --where on {step} reads another.")
    return body.take(order)


def numbered_commands(body: Body, options: Options, notes: list[str]) -> Body:
    """One command may be timed twice, say with different preparations."""
    command, number = body.one("command", "command"), body.get("record")
    if number is None or len(number.levels) == len(command.levels):
        return body
    return body.with_column(command, cells=command.texts + " (" + number.texts + ")")


def with_questions(body: Body, options: Options, notes: list[str]) -> Body:
    """promptfoo numbers each repeat of a test anew, so only its variables say what was asked."""
    asked = patterns.groups(body.matching(r"vars\..+"), np.zeros(len(body.rows), int))
    return replace(body, columns=[*body.columns, Column("question", asked)])


def with_metric(body: Body, options: Options, notes: list[str]) -> Body:
    """automlbenchmark's older files show the metric only by the column that equals `result`."""
    if body.get("metric"):
        return body
    metric, result = np.full(len(body.rows), "", object), body.one("result", "result").figures
    for column in body.matching("acc r2 mae rmse logloss auc"):
        metric[column.figures == result] = column.name
    return replace(body, columns=[*body.columns, Column("metric", metric)])


def per_iteration(body: Body, options: Options, notes: list[str]) -> Body:
    total, iterations = body.matching("sample_measured_value times iteration_count iters")[:2]
    notes.append(f"Each {total} is divided by its {iterations}.")
    return body.with_column(
        total, cells=np.divide(*read_numbers(body, [total, iterations], options).T)
    )


def failures_as_timeouts(body: Body, options: Options, notes: list[str]) -> Body:
    """A solver that crashes at once has solved nothing, and must not pass for a fast one."""
    status = body.one("runstatus", "runstatus")
    times = [] if status in body.find(options.ignore) else body.matching(r"(?i).*time.*|par\d+")
    for column in times:
        taken = read_numbers(body, [column], options)[:, 0]
        longest = np.nanmax(taken, initial=0)
        failed = ~np.isin(status.texts, ["ok", "timeout"]) & ~(taken >= longest)
        if failed.any():
            notes.append(
                f"Failed runs ({failed.sum():,}) count with the longest {column}, {longest:g}; "
                "--ignore runstatus takes them as recorded."
            )
            body = body.with_column(column, cells=np.where(failed, longest, taken))
    return body
