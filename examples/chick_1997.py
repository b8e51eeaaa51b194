"""Section 5 of Chick (1997): is one fast teller better than two slow ones?

Common random numbers settle the question with runs that leave it open when independent.
Run it with `python examples/chick_1997.py`.
"""

import jax
import numpy as np

import rs_jax as rs

NAMES = ("Zippytel (M/M/1)", "Klunkytel (M/M/2)")
RUNS = 100
PRIOR = rs.evidence.ConjugatePrior(mean=4.0, count=1, alpha=2.5, beta=2.0)

problem = rs.problems.queues()
keys = jax.random.split(jax.random.key(0), 2 * RUNS)
first, second = np.split(np.asarray(jax.jit(jax.vmap(problem.sample))(keys)), 2)
experiments = {
    "Independent runs": (False, (first[:, 0], second[:, 1])),
    "Common random numbers": (True, first.T),
}

print("True mean delays:", np.round(problem.mean.tolist(), 2))
for title, (paired, delays) in experiments.items():
    table = dict(zip(NAMES, delays, strict=True))
    verdict = rs.compare(table, minimize=True, paired=paired, prior=PRIOR, bounds=True)
    print(f"\n{title}: posterior means {verdict.mean.round(2)}")
    print(f"  P(Klunkytel is better) = {verdict.probability_best[1]:.4f}")
    print(f"  Two-sided p-value of no difference = {2 * verdict.p_values.min():.2g}")
    print(f"  {verdict}")
