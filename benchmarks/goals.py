"""Live selections with a goal, on real pairs of tables: a score, and what each run cost.

    python benchmarks/goals.py misses DATA   # the share of the answer missed, and what was stated
    python benchmarks/goals.py money DATA    # a budget in money, beside one in runs as dear
    python benchmarks/goals.py dollars DATA  # finding the best under a cost cap, beside every cell

DATA is a folder with the CSV files in TABLES, each with a row for each question or task. A run
draws a row by its seed. Each selection lists the alternatives in another order.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import rs_jax as rs

TABLES = {  # the score, its sign, and the cost
    "HotpotQA": ("hotpotqa_score", 1, "hotpotqa_cost"),
    "MathQA": ("mathqa_score", 1, "mathqa_cost"),
    "fev": ("fev_log_relative_sql", -1, "fev_inference_seconds"),
}


class Pair:
    def __init__(self, folder, score, sign, cost):
        self.score, self.cost = (pd.read_csv(folder / f"{x}.csv").values for x in (score, cost))
        self.score, (self.rows, self.size) = sign * self.score, self.score.shape
        self.mean, self.price = self.score.mean(0).round(12), self.cost.mean(0)

    def select(self, budget, seed, **options):
        """The verdict, and what its runs cost."""
        paid = []

        def run(k, draw):
            paid.append(self.cost.item(draw % self.rows, k))
            return {"score": self.score.item(draw % self.rows, k), "cost": paid[-1]}

        order = np.random.default_rng(seed).permutation(self.size).tolist()
        options = {"objective": "score"} | options
        return rs.select_best(run, order, budget, seed=seed, **options), sum(paid)

    def cheapest(self, share):
        """The options, who may be in the answer, and the answer's size."""
        cap = np.sort(self.price)[int(np.ceil(share * self.size)) - 1 :][:2].mean()
        allowed = np.where(self.price <= cap, self.mean, -np.inf)
        return {"subject_to": f"cost <= {cap}"}, allowed == allowed.max(), 1

    def goals(self):
        better, cheaper = self.mean - self.mean[:, None], self.price[:, None] - self.price
        is_front = ~((better >= 0) & (cheaper >= 0) & (better + cheaper > 0)).any(1)
        pareto = {"objective": ["score", "cost"], "minimize": ["cost"]}
        return {
            "best 5": ({"choose": 5}, self.mean >= np.sort(self.mean)[-5], 5),
            "cheaper half": self.cheapest(1 / 2),
            "cheapest quarter": self.cheapest(1 / 4),
            "Pareto set": (pareto, is_front, is_front.sum()),
        }


def misses(name, pair, seeds):
    for goal, (options, belongs, size) in pair.goals().items():
        for each in (10, 40):
            line = f"{name}, {goal}, {each} runs each:"
            for method, some in (("race", seeds), ("equal", seeds[::2])):
                missed, stated, right = [], [], []
                for seed in some:
                    verdict, _ = pair.select(each * pair.size, seed, method=method, **options)
                    right += (found := belongs[list(verdict.chosen)].tolist())
                    stated += verdict.probability_best[verdict.ranking[: len(found)]].tolist()
                    missed.append(1 - sum(found) / size)
                line += f"  {method} missed {np.mean(missed):.2f},"
                line += f" stated {np.mean(stated):.2f} and right {np.mean(right):.2f}"
            print(line, flush=True)


def money(name, pair, seeds):
    """Each selection in money may spend what its twin in runs did."""
    for each in (5, 15):
        in_runs = [pair.select(each * pair.size, seed) for seed in seeds]
        in_money = [
            pair.select(paid, seed, budget_in="cost")
            for seed, (_, paid) in zip(seeds, in_runs, strict=True)
        ]
        line = f"{name}, {each} runs each:"
        for label, results in (("in runs", in_runs), ("in money", in_money)):
            losses = [pair.mean.max() - pair.mean[verdict.best] for verdict, _ in results]
            spent, error = (
                np.mean([paid for _, paid in results]),
                np.std(losses) / len(seeds) ** 0.5,
            )
            line += f"  {label} spent {spent:.3g}, lost {np.mean(losses):.4f} ({error:.4f})"
        print(line, flush=True)


def dollars(name, pair, seeds):
    options, belongs, _ = pair.cheapest(1 / 2)
    print(f"{name}: every cell costs {pair.cost.sum():.4g}; {options['subject_to']}")
    for delta in (None, 0.02):
        target = {"probability": 0.95, "delta": delta, "instances": range(pair.rows)}
        results = [pair.select(pair.cost.size, seed, **options, **target) for seed in seeds]
        is_near = pair.mean >= pair.mean[belongs][0] - (delta or 0)
        is_near &= pair.price <= float(options["subject_to"].split()[-1])
        print(
            f"  delta {delta}: spent {np.mean([paid for _, paid in results]):.3g} on",
            f"{np.mean([v.sample_counts.sum() for v, _ in results]) / pair.cost.size:.0%} of them,",
            f"right in {sum(is_near[v.best] for v, _ in results)} of {len(seeds)}",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"misses": misses, "money": money, "dollars": dollars}
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("data", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--selections", type=int, default=200)
    given = parser.parse_args()
    for name in given.tables:
        seeds = range(10**6, 10**6 + given.selections)
        parts[given.part](name, Pair(given.data, *TABLES[name]), seeds)
