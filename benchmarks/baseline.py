"""How often a verdict says to switch from a baseline, or to keep it, where the truth is known.

    python benchmarks/baseline.py [--repeats 200] [table] [selection] [stop] [goal]

Each line has the shares of "switch" and of "keep". The wrong one of the two has a star.
"""

import argparse

import numpy as np

import rs_jax as rs

DELTA, RUNS_EACH = 0.2, 50
NOISES = {  # each has a mean of 0 and a variance of 1
    "normal": lambda generator, shape: generator.normal(size=shape),
    "lognormal": lambda generator, shape: (generator.lognormal(size=shape) - 1.6487) / 2.1612,
    "rare": lambda generator, shape: ((generator.random(shape) < 0.1) - 0.1) / 0.3,
}
# The challengers' gains over the baseline. The first two are as hard as can be for a wrong claim.
FIELDS = {
    "all gain just delta": lambda size: np.full(size - 1, DELTA),
    "one gains a little more": lambda size: np.r_[DELTA + 0.01, np.full(size - 2, -1.0)],
    "none gains": lambda size: np.linspace(-0.1, -1, size - 1),
    "some gain much": lambda size: np.linspace(0.8, -1, size - 1),
}
WAYS = {
    "table": None,
    "selection": {},
    "stop": {"probability": 0.95},
    "goal": {"choose": 2, "probability": 0.95},
}


def advice(way, means, noise, seed):
    generator, size = np.random.default_rng(seed), len(means)
    asked = {"baseline": 0, "delta": DELTA}
    if way == "table":
        return rs.compare(means + noise(generator, (RUNS_EACH, size)), **asked).worth_switching

    def simulator(k, seeds):
        return means[k] + noise(generator, len(k))

    options = {"seed": seed, "vectorized": True} | asked | WAYS[way]
    return rs.select_best(simulator, range(size), RUNS_EACH * size, **options).worth_switching


def main(ways, repeats):
    for way in ways:
        for size in (3, 30):
            for field, gains in FIELDS.items():
                means, cells = np.r_[0, gains(size)], []
                stars = ("", "*") if means.max() > DELTA else ("*", "")
                for name, noise in NOISES.items():
                    said = [advice(way, means, noise, seed) for seed in range(repeats)]
                    switch, keep = (said.count(each) / repeats for each in (True, False))
                    cells.append(f"{name} {switch:.1%}{stars[0]} {keep:.1%}{stars[1]}")
                print(f"{way}, K = {size}, {field}: {'; '.join(cells)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ways", nargs="*", default=list(WAYS))
    parser.add_argument("--repeats", type=int, default=200)
    main(**vars(parser.parse_args()))
