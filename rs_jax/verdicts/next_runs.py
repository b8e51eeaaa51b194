"""How many more runs to give each alternative of a table, for a simulator outside Python."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from rs_jax import checks
from rs_jax.beliefs.independent import IndependentBelief
from rs_jax.compiling.small import small_work, unoptimised
from rs_jax.errors import InputError
from rs_jax.files.outputs import require_known_outputs
from rs_jax.files.tables import Table, for_question
from rs_jax.policies.allocations import information_weights, ll
from rs_jax.runs.table import Runs
from rs_jax.verdicts import shapes
from rs_jax.verdicts.compare import check_runs, runs_in
from rs_jax.verdicts.dependent_rows import independent_rows
from rs_jax.verdicts.field import true_leads
from rs_jax.verdicts.gaps import gaps_to
from rs_jax.verdicts.goal import Goal, Model
from rs_jax.verdicts.judge import judge
from rs_jax.verdicts.odds import least_errors, rival_odds
from rs_jax.verdicts.question import goal_for
from rs_jax.verdicts.sample import Sample, summarise
from rs_jax.verdicts.verdict import Verdict, format_probability

# Fewer runs than this give a variance too poor to plan with.
_FEWEST_RUNS = 3


class NextRuns(NamedTuple):
    counts: np.ndarray
    more: np.ndarray
    paired: bool
    enough: bool
    reason: str
    notes: tuple[str, ...]
    verdict: Verdict | None


def _paired_runs(values: np.ndarray, means: np.ndarray, leader: int, budget: int) -> np.ndarray:
    """Linear-loss shares of each rival's difference from the leader, who joins every new seed."""
    differences = np.ma.masked_invalid(values - values[:, [leader]])
    shared = differences.count(axis=0)
    variances = np.nanvar(values, axis=0, ddof=1)
    # Two alternatives that have hardly met on a seed must be compared as independent ones.
    noise = np.where(
        shared > 1, np.ma.filled(differences.var(axis=0, ddof=1), 0), variances + variances[leader]
    )
    belief = IndependentBelief(*jax.device_put([means, noise, np.maximum(shared, 2.0)]))
    weights = np.array(unoptimised(information_weights)(belief, True))
    weights[leader] = 0

    def runs_at(level: float) -> np.ndarray:
        more = np.floor(level * weights / weights.max() - shared).clip(min=0).astype(int)
        more[leader] = more.max()
        return more

    low, high = 0.0, float(budget + shared.max() + 1)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if runs_at(middle).sum() <= budget else (low, middle)
    more = runs_at(low)
    spare = budget - more.sum()
    more[weights.argmax()] += spare // 2
    more[leader] += spare - spare // 2
    return more


def _even_runs(sample: Sample, leader: int, margin: float, budget: int) -> np.ndarray | None:
    """Equal shares for the leader and the rivals most in doubt, if variances are no guide to them.

    Shares by variance would give nothing to results that have shown no scatter yet.
    """
    gaps = gaps_to(sample, leader)
    odds = rival_odds(sample, gaps, true_leads(sample, gaps), margin)
    odds = np.maximum(odds, least_errors(sample, gaps))
    is_open = odds >= odds.max() / 4
    is_odd = np.any(shapes.shapes_of(sample, gaps)[:3], axis=0) | (sample.limits is not None)
    if not (is_open & is_odd).any() and not sample.deterministic.any():
        return None
    odds[leader], is_open[leader] = np.inf, True
    order = np.argsort(-odds, kind="stable")
    chosen = order[(is_open & ~sample.deterministic)[order]][: max(budget // _FEWEST_RUNS, 2)]
    more = np.zeros(sample.size, int)
    more[chosen] = (budget + np.arange(len(chosen))[::-1]) // max(len(chosen), 1)
    return more


def _why_enough(verdict: Verdict, probability: float, loss: float | None) -> tuple[bool, str]:
    if verdict._goal is not None:
        enough, target = 1 - verdict._error_within >= probability, f"{100 * probability:g}%"
        start = "The evidence is already enough for" if enough else "The evidence is short of"
        return enough, f"{start} the target of {target}. {verdict._headline()}"
    first, top = verdict.ranking[0], f"the {'lowest' if verdict.minimize else 'highest'} mean"
    if verdict.probability_within is None:
        chance, claim = 1 - verdict.error_probability, f"has {top}"
    else:
        chance, claim = verdict.probability_within[first], f"is within {verdict.delta:g} of {top}"
    state = f"{verdict.best} {claim} with probability {format_probability(chance)}"
    if chance >= probability:
        return (
            True,
            f"The evidence is already enough: {state}, and the target is {100 * probability:g}%.",
        )
    if loss is not None and verdict.expected_loss[first] <= loss:
        return (
            True,
            f"The evidence is already enough: choosing {verdict.best} has an expected loss of "
            f"{verdict.expected_loss[first]:.2g}.",
        )
    return False, f"So far {state}, short of the target of {100 * probability:g}%."


def _prices(runs: Runs, among: np.ndarray, budget_in: str | None) -> np.ndarray:
    """The mean cost of each one's runs. Even a free run has a small price, lest it get no end."""
    if budget_in is None:
        return np.ones(len(among))
    require_known_outputs(runs.output_names, [budget_in], is_timed=not np.isnan(runs.seconds).all())
    costs = runs.results(among, budget_in)
    if not costs.value.any() or not 0 <= costs.value.min() <= costs.value.max() < np.inf:
        raise InputError(f"--budget-in needs amounts of 0 or more, not all 0; check {budget_in}.")
    own, average = summarise(costs.alternative, costs.value, len(among)), costs.value.mean()
    return np.where(own.count > 0, own.mean, average).clip(min=average / 1000)


def _by_margins(
    runs: Runs, among: np.ndarray, goal: Goal, budget: float, prices: np.ndarray
) -> np.ndarray:
    from rs_jax.verdicts import allocation  # the one best mean has no use for these
    from rs_jax.verdicts.posterior import Posterior

    shares = allocation.shares_of_runs(Posterior(runs, among, goal))
    room = np.minimum(runs.unmet(among), 10**9)
    more = allocation.more_runs(runs.finished[among], shares, room, budget, prices, among)
    if not more.any() and (is_wanted := room * shares > 0).any():
        raise InputError(
            f"--budget {budget:g} does not pay for one more run. The cheapest costs about "
            f"{prices[is_wanted].min():.3g}."
        )
    return more


def next_runs(
    table: Table,
    budget: Any,
    asked: Mapping[str, Any],
    *,
    paired: bool | None,
    probability: float,
    loss: float | None,
    value_range: tuple[float, float] | None = None,
    deterministic: bool | list[Any] = False,
    folds: int | None = None,
    budget_in: str | None = None,
) -> NextRuns:
    """`asked` has the options of the goal that were given."""
    if budget_in is None:
        checks.whole_number("--budget", budget, 1, 10**9)
    checks.number_in("--budget", budget, 0)
    checks.number_in("--probability", probability, 0, 1)
    checks.setting("--loss", loss, 0)
    if len(table.names) < 2:
        raise InputError(
            f"The table has one alternative, {table.names[0]}, so there is nothing to choose. For "
            "a long table, pass --name-column and --value-column; in a workbook, check --sheet. "
            "If each alternative has a file, give their folder."
        )
    goal, model = goal_for(table, asked), Model()
    goal.refuse_unless_plain(**{"--loss": loss, "--range": value_range})
    table, folds, _ = independent_rows(table, folds, model, value_range is not None)
    notes = for_question(table, goal.sign < 0, table.paired if paired is None else paired).notes
    value_range = checks.as_range(value_range)
    runs, among = runs_in(table, goal, model, paired, value_range, deterministic, folds)
    counts, paired = runs.finished[among], runs.conditions.are_paired
    fixed = runs.conditions.is_deterministic[among]
    lacking = (np.where(fixed, 1, _FEWEST_RUNS) - counts).clip(min=0)
    if (price := lacking @ (prices := _prices(runs, among, budget_in))) > budget:
        raise InputError(
            f"--budget must be at least {price:.10g}, to give every alternative "
            f"{_FEWEST_RUNS} runs."
        )
    if lacking.any():
        reason = (
            f"Every alternative needs {_FEWEST_RUNS} runs before the rest of the budget can be "
            "planned. Make these, then ask again."
        )
        return NextRuns(counts, lacking, paired, False, reason, table.notes, None)

    check_runs(table, goal, runs, among, model)
    verdict = judge(runs, goal, model, among, notes)
    enough, reason = _why_enough(verdict, probability, loss)
    if enough:
        return NextRuns(counts, np.zeros_like(counts), paired, True, reason, table.notes, verdict)
    if budget_in or not goal.is_plain:
        wanted = _by_margins(runs, among, goal, budget, prices)
        return NextRuns(counts, wanted, paired, False, reason, table.notes, verdict)
    sample = Sample.of(runs.results(among), runs.conditions, among, goal.sign)
    leader = int(verdict.ranking[0])
    more = _even_runs(sample, leader, sample.margin(goal.delta), budget)
    if more is None:
        values = runs.results(among).table(len(among)) / sample.unit
        means = verdict.mean / sample.unit
        with small_work():
            if paired:
                more = _paired_runs(values, means, leader, budget)
            else:
                more = np.asarray(ll(means, np.nanvar(values, axis=0, ddof=1), counts, budget))
    return NextRuns(counts, more, paired, False, reason, table.notes, verdict)
