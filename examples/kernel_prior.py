"""What a metamodel prior gains or loses at an equal total budget.

    python examples/kernel_prior.py [WIND.nc] [--replications 200]

Without a NetCDF grid, the wind farm is synthetic.
"""

import argparse

import jax
import numpy as np

import rs_jax as rs

PILOT_SHARE = 0.2  # of the budget, for a scattered pilot
PILOT_ROWS = 10  # of a full pilot


def report(name, costs):
    error = np.std(costs, ddof=1) / len(costs) ** 0.5
    print(f"  {name:32} {np.mean(costs):.4f} +/- {error:.4f}", flush=True)


def final_costs(problem, method, budget, replications):
    if method in ("kernel", "linear"):
        pilot = spent = round(PILOT_SHARE * budget)
    else:
        pilot, spent = PILOT_ROWS, PILOT_ROWS * len(problem.mean)
    options = {"steps": budget - spent, "pilot": pilot, "replications": replications}
    return rs.simulate(problem, method, key=jax.random.key(0), **options).opportunity_cost[:, -1]


def random_search(problem, budget, replications):
    """Run `budget` different alternatives once and keep the cheapest: apart, and on one draw."""
    generator, means = np.random.default_rng(0), np.asarray(problem.mean)
    observe = jax.jit(jax.vmap(lambda key, k: problem.observe(problem.draw(key), k)))
    costs = np.empty((2, replications))
    for run, keys in enumerate(jax.random.split(jax.random.key(1), (replications, budget))):
        tried = generator.choice(len(means), budget, replace=False)
        for row, draws in enumerate((keys, keys[np.zeros(budget, int)])):
            costs[row, run] = means[tried[np.argmin(observe(draws, tried))]] - means.min()
    return costs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("wind", nargs="?", help="a NetCDF file with one [time, y, x] power grid")
    parser.add_argument("--replications", type=int, default=200)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    replications = arguments.replications
    wind = rs.read_wind_farm(arguments.wind) if arguments.wind else rs.problems.synthetic_wind()

    print("Mean opportunity cost +/- standard error\n400 (s, S) policies, budget 200")
    policies = rs.problems.inventory(400)
    apart, together = random_search(policies, 200, replications)
    report("best of 200 at random", apart)
    report("the same, common random numbers", together)
    report("kernel", final_costs(policies, "kernel", 200, replications))

    for name, problem, methods in (
        ("Borehole", rs.problems.borehole(), ("kernel", "linear", "kalman")),
        ("Wind farm" if arguments.wind else "Synthetic wind", wind, ("kernel", "kalman", "paired")),
    ):
        budget = PILOT_ROWS * len(problem.mean) + 200
        print(f"{name}, {len(problem.mean)} alternatives, budget {budget}")
        for method in methods:
            report(method, final_costs(problem, method, budget, replications))


if __name__ == "__main__":
    main()
