"""How closely two methods' final costs go together, under each kind of draws."""

import jax
import numpy as np

import rs_jax as rs

PAIRS = [
    ("moment", "moment_kl"),
    ("moment", "kl"),
    ("moment", "kalman"),
    ("ocba", "independent_kg"),
    ("kalman", "equal"),
    ("moment", "race"),
]
SIZES = {"steps": 1000, "pilot": 25, "replications": 4000, "keep_curves": False}


def main():
    jax.config.update("jax_enable_x64", True)
    problem, kinds = rs.problems.correlated_normal(correlation=0.5), ("by_step", "by_alternative")
    costs = {
        (method, draws): rs.simulate(
            problem, method, key=jax.random.key(0), draws=draws, **SIZES
        ).final_opportunity_cost
        for method in np.unique(PAIRS).tolist()
        for draws in kinds
    }
    print("| Methods | By step | By alternative |\n| --- | --- | --- |")
    for first, second in PAIRS:
        found = (np.corrcoef(costs[first, draws], costs[second, draws])[0, 1] for draws in kinds)
        print(f"| `{first}`, `{second}` | {' | '.join(f'{each:.2f}' for each in found)} |")


if __name__ == "__main__":
    main()
