"""`rs-jax compare`: which alternative in a table of results is best."""

from typing import Annotated

import typer

from rs_jax.cli import options
from rs_jax.cli.options import option
from rs_jax.errors import InputError


def command(
    context: typer.Context,
    file: options.File = None,
    minimize: options.Minimize = False,
    objective: options.Objective = None,
    subject_to: options.SubjectTo = None,
    choose: options.Choose = None,
    baseline: options.Baseline = None,
    output: options.Output = None,
    paired: options.Paired = None,
    delta: Annotated[str | None, option("Add the chance of being this near the best.")] = None,
    standard: Annotated[float | None, option("Add the chance of beating this value.")] = None,
    level: Annotated[float, option("Level of the intervals and the best set (0.95).")] = 0.95,
    model: Annotated[
        str | None, option("A classical one: normal, binomial, poisson, bootstrap.")
    ] = None,
    prior: Annotated[str | None, option("'reference' insists on that prior.")] = None,
    quantile: Annotated[float | None, option("Rank by this quantile, such as 0.9.")] = None,
    bounds: Annotated[
        bool, option("Add Bonferroni and Slepian bounds and p-values.", "--bounds")
    ] = False,
    wins: Annotated[bool, option("Add which most often wins a single row.", "--wins")] = False,
    seed: Annotated[int, option("Seed of the posterior draws (0).")] = 0,
    draws: Annotated[int | None, option("Number of posterior draws.")] = None,
    value_range: options.Range = None,
    deterministic: options.Deterministic = None,
    folds: options.Folds = None,
    columns: options.Columns = None,
    ignore: options.Ignore = None,
    name_column: options.Name = None,
    value_column: options.Value = None,
    pair_by: options.PairBy = None,
    header: options.Header = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    where: options.Where = None,
    by_row: options.ByRow = False,
    missing: options.Missing = None,
    top: Annotated[int, option("Alternatives to print and plot (10); 0 for all.")] = 10,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    plot: options.Plot = None,
    report: options.Report = None,
) -> None:
    """Say which alternative in a table of results is best, and how sure that is."""
    if top < 0:
        raise InputError(f"--top must be 0 or more, not {top}.")
    options.check_outputs(plot, report)
    table = options.table_from(context.params)

    from rs_jax.cli import verdicts
    from rs_jax.cli.setup import configure_jax
    from rs_jax.verdicts.compare import compare

    configure_jax(cpu_only=True)
    verdict = compare(
        table,
        **options.question_from(context.params),
        paired=paired,
        standard=standard,
        level=level,
        model=model,
        prior=prior,
        quantile=quantile,
        bounds=bounds,
        wins=wins,
        seed=seed,
        draws=draws,
        value_range=options.range_from(value_range),
        deterministic=options.deterministic_from(deterministic, table.names),
        folds=folds,
        baseline=baseline,
    )
    verdicts.save_files(verdict, top, plot, report)
    if as_json:
        verdicts.print_json(verdict)
    elif as_csv:
        verdicts.print_csv(verdict)
    else:
        was_guessed = paired is None and model not in ("binomial", "poisson")
        verdicts.print_table(verdict, top, pairing_hint=was_guessed)
