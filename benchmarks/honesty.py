"""How often `select_best` is confidently wrong, and how many runs its caution costs.

python benchmarks/honesty.py default --data FOLDER   # FOLDER holds the real tables
python benchmarks/honesty.py rare | guarantee | price
"""

import argparse
import itertools
import re

import honesty_cases as cases
import jax
import numpy as np
from honesty_bulk import draws_for, in_bulk, one_by_one

import rs_jax as rs
from rs_jax.verdicts.goal import Goal


def show(*cells, heading=False):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    if heading:
        print("| --- " * len(cells) + "|")


def measure(options, table, size, each, target, value_range=None):
    """Arrays over the selections: what is wrong, and then the fields of `Outcome` after `best`."""
    size, truth = min(size, table.shape[1]), table.mean(axis=0)
    select = one_by_one if options.live else in_bulk
    sizes = size, size * each, options.selections
    outcomes = select(table, *sizes, options.method, target, value_range)
    best, *rest, _, _, _ = zip(*outcomes, strict=True)
    tops = [truth[draws_for(table, *sizes[:2], n)[1]].max() for n in range(len(best))]
    shortfall = np.array(tops) - truth[list(best)]
    all_equal = np.ptp(truth) < 1e-9 and not target.delta
    return (shortfall > (target.delta or 0) + 1e-9) | all_equal, *map(np.array, rest)


def chosen(options, tables_of):
    for size, each in itertools.product(options.sizes, options.budgets):
        for title, table in tables_of(size):
            if re.search(options.only, title):
                yield title, table, size, each


def default(options):
    target = Goal(probability=options.probability or None)
    show("Results", "K", "Budget each", "Claim 95%", "And wrong", "Right, of claims",
         "Claim 99.9% and wrong", "Runs", heading=True)  # fmt: skip
    for title, table, size, each in chosen(
        options, lambda size: [*cases.made_up(size).items(), *cases.real(options.data, size)]
    ):
        wrong, error, runs, *_ = measure(options, table, size, each, target)
        sure = error <= 0.05
        right = f"{1 - wrong[sure].mean():.1%}" if "random" in title and sure.any() else ""
        shares = [f"{share.mean():.1%}" for share in (sure, sure & wrong, (error <= 1e-3) & wrong)]
        show(
            title,
            min(size, table.shape[1]),
            each,
            *shares[:2],
            right,
            shares[2],
            round(runs.mean()),
        )


def rare(options):
    show("Range", "K", "Budget each", "Claim 95%", "And wrong", "Claim 99.9% and wrong",
         "Warned", "Runs", heading=True)  # fmt: skip
    for _, table, size, each in chosen(options, lambda size: [("", cases.rare_cost(size))]):
        for limits in (None, (-1000, 0)):
            wrong, error, runs, warned, _ = measure(
                options, table, size, each, Goal(probability=0.95), limits
            )
            sure = error <= 0.05
            shares = sure, sure & wrong, (error <= 1e-3) & wrong, warned
            cells = [f"{share.mean():.1%}" for share in shares]
            show("Declared" if limits else "None", size, each, *cells, round(runs.mean()))


def engine_runs(problem, method, budget, pilot, **more):
    size = len(problem.mean)
    sizes = {"steps": budget - size * pilot, "pilot": pilot, "replications": 5000 // size}
    result = rs.simulate(problem, method, key=jax.random.key(0), keep_curves=False, **sizes, **more)
    return result.samples_used.mean() + size * pilot


def guarantee(options):
    """In the slippage rows every rival is just over delta behind: the hardest case."""
    show("Results", "K", "Delta", "Reached", "And wrong", "Runs", "Over kn's", heading=True)
    for size in options.sizes:
        lead, made_up = np.arange(size) == 0, cases.made_up(size)
        rows = {
            "Normal, slippage": (cases.normal(0.5001 * lead, shared=0), 0.5, None),
            "Normal, slippage, small delta": (cases.normal(0.2001 * lead), 0.2, None),
            "Normal, equal means": (made_up["Normal, equal means"], 0.3, None),
            "Normal, evenly spaced": (cases.normal(0.2001 * np.arange(size)), 0.2, None),
            "0/1 in range, slippage": (cases.pass_fail(0.8 + 0.0501 * lead), 0.05, (0, 1)),
            "Newsvendor in range": (made_up["Newsvendor"], 10, (-150, 150)),
            "Rare cost in range": (cases.rare_cost(size), 10, (-1000, 0)),
        }
        for title, (table, delta, limits) in rows.items():
            if not re.search(options.only, title):
                continue
            target, ratio = Goal(probability=0.95, delta=delta, guarantee=True), ""
            wrong, _, runs, _, reached = measure(options, table, size, 1000, target, limits)
            if limits is None:  # kn gets the better of two pilots
                kn, problem = rs.Method.named("kn", delta=delta), rs.problems.replay(table)
                least = min(engine_runs(problem, kn, 1000 * size, pilot) for pilot in (10, 30))
                ratio = f"{runs.mean() / least:.2f}"
            shares = [f"{share.mean():.1%}" for share in (reached, reached & wrong)]
            show(title, size, delta, *shares, round(runs.mean()), ratio)


def price(options):
    """Against stopping `paired` as soon as its belief is sure, with its usual pilot."""
    show("Results", "K", "Budget each", "Runs", "Stopping on the belief", "Ratio", heading=True)

    def tables(size):
        for gap in (0.5, 1, 3):
            table = cases.normal(gap * (np.arange(size) == size - 1), shared=0)
            yield f"Lead of {gap} sd", (table, rs.problems.slippage(size, gap=gap))
        problem = rs.problems.random_instances(size, correlation=0.5)
        yield "Random truths", (cases.made_up(size)["Normal, random truths"], problem)

    for title, (table, problem), size, each in chosen(options, tables):
        runs = measure(options, table, size, each, Goal(probability=0.95))[2].mean()
        pilot, stop = int(np.clip(each // 4, 5, 30)), rs.stopping.correct_selection(0.95)
        trusting = engine_runs(problem, "paired", size * each, pilot, stop=stop)
        show(title, size, each, round(runs), round(trusting), f"{runs / trusting:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (default, rare, guarantee, price)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", help="the folder of real tables")
    parser.add_argument("--selections", type=int, default=1000)
    parser.add_argument("--sizes", type=int, nargs="+", default=[5, 50])
    parser.add_argument("--budgets", type=int, nargs="+", default=[20, 200])
    parser.add_argument("--only", default="", help="a pattern for the rows' titles")
    parser.add_argument("--probability", type=float, default=0.95, help="to stop at; 0 for none")
    parser.add_argument("--method", default="race", help="one that works in rounds, unless --live")
    parser.add_argument("--live", action="store_true", help="call select_best for each selection")
    jax.config.update("jax_enable_x64", True)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
