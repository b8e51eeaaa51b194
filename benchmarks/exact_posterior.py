"""How far each update rule is from the exact posterior of its own data."""

import argparse

import jax
import numpy as np

import rs_jax as rs

RULES, PILOTS, STEPS, DRAWS = ("kl", "moment", "moment_kl"), (5, 25), 1000, 4000


def compare(problem, rule, pilot, replication):
    sizes = {"key": jax.random.key(0), "pilot": pilot, "replication": replication}
    prior = rs.rollout(problem, rule, steps=0, **sizes).belief
    trace = rs.rollout(problem, rule, steps=STEPS, **sizes)
    data, key = (trace.alternatives, trace.values), jax.random.key(replication + 1)
    draws, r_hat = rs.exact_posterior(prior, *data, key=key, draws=DRAWS, return_r_hat=True)
    draws, truth = np.asarray(draws), np.asarray(problem.mean)
    own, exact = np.asarray(trace.belief.interval(0.95)).T, np.quantile(draws, [0.025, 0.975], 0)
    return {
        "shift": np.abs((trace.belief.mean - draws.mean(0)) / draws.std(0)).mean(),
        "width": np.median((own[1] - own[0]) / (exact[1] - exact[0])),
        "mass": ((own[0] <= draws) & (draws <= own[1])).mean(),
        "covers": ((own[0] <= truth) & (truth <= own[1])).mean(),
        "exact covers": ((exact[0] <= truth) & (truth <= exact[1])).mean(),
        "unmixed": r_hat > 1.05,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    replications = parser.parse_args().replications
    jax.config.update("jax_enable_x64", True)
    problem = rs.problems.correlated_normal(correlation=0.5)
    for pilot in PILOTS:
        for rule in RULES:
            rows = [compare(problem, rule, pilot, index) for index in range(replications)]
            figures = []
            for name in rows[0]:
                values = np.array([row[name] for row in rows], float)
                error = values.std(ddof=1) / replications**0.5
                figures.append(f"{name} {values.mean():.3f} ± {error:.3f}")
            print(f"pilot {pilot}, {rule}: {', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main()
