"""How well race chooses, at equal budgets with the pilot counted.

python benchmarks/race_choices.py tables FOLDER   # against halving and successive rejects
python benchmarks/race_choices.py family          # against equal allocation, on made-up tables
python benchmarks/race_choices.py finite FOLDER   # cells needed to be right 95% of the time
"""

import argparse
import zlib
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import race_family
from honesty_cases import every_real
from scipy import stats

import rs_jax as rs
from rs_jax.kernels import random

SEED, PEERS = 2026, ("halving", "successive_rejects")
# race's constants were chosen on random columns of these, and on the family's seeds 1 and 2.
TUNED_ON = {
    *("atari_score", "concrete_rmse", "fev_inference_seconds", "hotpotqa_cost", "hotpotqa_score"),
    *("openml_accuracy", "sat_runtime", "simopt_newsvendor", "trec_precision", "rhode_island_wind"),
    *("translation_newstest2020_ende", "translation_newstest2021_zhen"),
}
NEGLIGIBLE = 0.02  # of the best one's lead


class Rows(rs.problems.AbstractProblem):
    """Like `replay`, but padded, so that tables of one width share a compilation."""

    table: jax.Array
    rows: jax.Array
    mean: jax.Array
    features: None = None
    minimize: bool = eqx.field(static=True, default=False)

    def draw(self, key):
        return (random.uniform(key, None, np.float64) * self.rows).astype(np.int32)

    def observe(self, draw, k):
        return self.table[draw, k]


def run(problem, method, budget, replications, seed=SEED):
    steps, key = budget - len(problem.mean), jax.random.key(seed)
    options = {"replications": replications, "pilot": 1, "keep_curves": False}
    return rs.simulate(problem, method, key=key, steps=steps, **options)


def shortfalls(table):
    """Each column's, in units of the best one's lead over the next that is not tied with it."""
    behind = table.mean(axis=0).max() - table.mean(axis=0)
    behind[behind < 1e-10 * table.std()] = 0
    return behind / behind[behind > 0].min(initial=np.inf)


def cost(table, method, each, replications, seed=SEED):
    """The mean shortfall of the choice, and its standard error."""
    padded = np.pad(table, ((0, -len(table) % race_family.ROWS), (0, 0)))
    problem = Rows(*map(jax.numpy.asarray, (padded, len(table), -shortfalls(table))))
    # In parts of one size, which share a compilation too.
    costs = np.concatenate(
        [
            run(problem, method, each * table.shape[1], replications[0], seed + part)
            .final_opportunity_cost
            for part in range(replications[1])
        ]
    )  # fmt: skip
    return costs.mean(), stats.sem(costs)


def replications_for(size, each, runs):
    """A part's replications and the number of parts, for about so many runs."""
    part = 2048 if size < 50 else 512 if size < 500 else 128
    return part, int(np.clip(runs // (part * size * each), 2, 8))


def tables(folder, columns, subset):
    wind = rs.read_wind_farm(folder / "rhode_island_wind.nc", stride=2).table
    print("Table | K | Runs each | race | halving | rejects | Ratio   (costs in leads of the best)")
    ratios = {}
    for name, table in [*every_real(folder), ("rhode_island_wind", np.array(wind, float))]:
        rng = np.random.default_rng([subset, zlib.crc32(name.encode())])
        table = table[:, rng.permutation(table.shape[1])[:columns]]
        for each in (6, 30):
            replications = replications_for(table.shape[1], each, 2e7)
            found = [cost(table, method, each, replications) for method in ("race", *PEERS)]
            ours, *theirs = (max(mean, NEGLIGIBLE) for mean, _ in found)
            ratios[name, each] = ours / min(theirs)
            cells = [f"{mean:.3g} ± {error:.2g}" for mean, error in found]
            print(name, table.shape[1], each, *cells, f"{ratios[name, each]:.2f}", sep=" | ")
    print("Tables | Runs each | Geometric mean (target 0.90) | Median | Over 1.1 | Largest")
    for label, tuned in (("tuned on", [True]), ("untouched", [False]), ("all", [True, False])):
        for budgets in ([6], [30], [6, 30]):
            found = np.array(
                [
                    x
                    for (name, n), x in ratios.items()
                    if (name in TUNED_ON) in tuned and n in budgets
                ]
            )
            middles = [f"{x:.3f}" for x in (stats.gmean(found), np.median(found))]
            over = f"{(found > 1.1).sum()} of {len(found)}"
            print(label, budgets, *middles, over, f"{found.max():.2f}", sep=" | ")


def equal_cost(table, each, replications=16_384):
    """On shared rows, which is its stronger form. A tie is drawn by lot."""
    rng, behind, costs = np.random.default_rng(SEED), shortfalls(table), []
    for _ in range(replications // 64):
        totals = table[rng.integers(len(table), size=(64, each))].sum(axis=1)
        is_top = totals == totals.max(axis=1, keepdims=True)
        costs.append(is_top @ behind / is_top.sum(axis=1))
    return np.mean(costs)


def family(seed, cases, method):
    print("Case | Cost over the larger of equal allocation's and 2% / 1.3 of the lead (target 1.3)")
    ratios = {}
    for number in range(cases):
        case = race_family.case(seed, number)
        table = race_family.table_of(case, seed, number)
        allowed = max(equal_cost(table, case.each), NEGLIGIBLE / 1.3)
        part, parts = replications_for(case.size, case.each, 1e6)
        mean, error = cost(table, method, case.each, (part, parts))
        if mean + 2 * error > 1.3 * allowed:  # the largest of many rough figures would mislead
            mean, error = cost(table, method, case.each, (part, 8 * parts), seed=2 * SEED)
        ratios.setdefault(case.each, []).append(mean / allowed)
        print(*case, f"{mean / allowed:.2f} ± {error / allowed:.2f}", sep=" | ", flush=True)
    print("Runs each | Median | Over 1.3 | Largest")
    for each, found in sorted(ratios.items()):
        over = f"{(np.array(found) > 1.3).sum()} of {len(found)}"
        print(each, f"{np.median(found):.2f}", over, f"{max(found):.2f}", sep=" | ")


def finite(folder, replications):
    """Bisects on the share of cells, to the nearest 1/64."""
    for path in sorted(folder.glob("translation_*.csv")):
        table = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]
        problem = rs.problems.replay(table, replace=False)
        needed = {}
        for method in ("race", "successive_rejects"):
            low, high = 0.0, 1.0
            for _ in range(6):
                share = (low + high) / 2
                result = run(problem, method, int(share * table.size), replications)
                is_enough = result.correct_selection.value[-1] >= 0.95
                low, high = (low, share) if is_enough else (share, high)
            needed[method] = high
        # Equal allocation on shared rows is the leader of the first n, so it needs no engine.
        generator, right = np.random.default_rng(SEED), 0
        for _ in range(replications):
            leaders = generator.permutation(table).cumsum(axis=0).argmax(axis=1)
            right += leaders == table.mean(axis=0).argmax()
        needed["equal"] = (np.argmax(right >= 0.95 * replications) + 1) / len(table)
        shares = ", ".join(f"{method} {share:.0%}" for method, share in needed.items())
        print(
            f"{path.name}, {table.shape[1]} systems on {len(table)} sentences: {shares}", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["tables", "family", "finite"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--columns", type=int, help="the most of each table, taken at random")
    parser.add_argument("--seed", type=int, default=3, help="of those columns, or of the family")
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--method", default="race", help="for the family")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if arguments.measure == "family":
        family(arguments.seed, arguments.cases, arguments.method)
    elif arguments.measure == "tables":
        tables(arguments.folder, arguments.columns, arguments.seed)
    else:
        finite(arguments.folder, 1024)
