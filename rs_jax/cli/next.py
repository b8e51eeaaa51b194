"""`rs-jax next`: which runs to make next."""

from typing import Annotated

import typer

from rs_jax.cli import options
from rs_jax.cli.options import option


def command(
    context: typer.Context,
    file: options.File = None,
    *,
    budget: Annotated[float, option("How many more runs to share out.")],
    minimize: options.Minimize = False,
    objective: options.Objective = None,
    subject_to: options.SubjectTo = None,
    choose: options.Choose = None,
    budget_in: options.BudgetIn = None,
    output: options.Output = None,
    paired: options.Paired = None,
    probability: Annotated[float, option("The chance of being best that is enough (0.95).")] = 0.95,
    delta: Annotated[str | None, option("Count a choice this near the best as right.")] = None,
    loss: Annotated[float | None, option("An expected loss that is small enough.")] = None,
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
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Say how many more runs each alternative should get, or that the evidence is enough."""
    table = options.table_from(context.params)

    from rs_jax.cli.setup import configure_jax
    from rs_jax.cli.verdicts import print_next_runs
    from rs_jax.verdicts.next_runs import next_runs

    configure_jax(cpu_only=True)
    plan = next_runs(
        table,
        options.budget_from(context.params),
        options.question_from(context.params),
        paired=paired,
        probability=probability,
        loss=loss,
        value_range=options.range_from(value_range),
        deterministic=options.deterministic_from(deterministic, table.names),
        folds=folds,
        budget_in=budget_in,
    )
    print_next_runs(table, plan, "json" if as_json else "csv" if as_csv else "text")
