"""From a new update rule to a paper's figures and tables: python examples/new_rule.py [FOLDER]"""

import sys

import jax
import numpy as np

import rs_jax as rs


def patient(rate: float = 0.5):
    def rule(K, count, dof, variance, surprise):
        """Moves the means as `moment` does, but takes only `rate` of its new noise estimate."""
        growth = (count + 1 / K) / count * (1 + 1 / (K * (dof - K - 1)))
        excess = (count * surprise**2 / (count + 1) - variance / (dof - K - 1)) / (dof - K)
        own = count / (count + 1) * (variance + rate * (dof - K - 1) * excess)
        return rs.Change(count + 1, residual=growth, variance=growth * own, dof=dof + 1 / K)

    return rs.Method.from_rule(rule)


def distance_from_exact(method, key):
    """After one run: how far the means are from the exact posterior's, in its deviations."""
    problem = rs.problems.correlated_normal(correlation=0.5)
    prior = rs.rollout(problem, method, key=key, steps=0, pilot=15).belief
    trace = rs.rollout(problem, method, key=key, steps=100, pilot=15)
    draws = rs.exact_posterior(prior, trace.alternatives, trace.values, key=key)
    return np.abs((trace.belief.mean - draws.mean(0)) / draws.std(0)).mean()


CONFIG = {
    "replications": 500,
    "budget": [300, 600, 1200],  # each method's pilot is paid for out of this
    "draws": "by_alternative",
    "measures": ["coverage", "calibration", "shares", "time"],
    "delta": 0.15,
    "probability": 0.9,
    "methods": [
        {"name": "__main__:patient", "label": r"patient $\rho$", "rate": [0.1, 0.5, 1.0]},
        *["kl", "moment", "moment_kl"],
        {"name": "halving", "pilot": 1},
    ],
    "problem": {"name": "correlated_normal", "correlation": [0.1, 0.9]},
}

if __name__ == "__main__":
    folder = sys.argv[1] if len(sys.argv) > 1 else "results/new_rule"
    results = rs.sweeps.run(CONFIG, folder)
    print(rs.sweeps.table(results, "latex", methods=[r"patient $\rho$", "moment"]))
    print(rs.sweeps.table(results, y="coverage", where={"budget": 1200}))
    figure = rs.sweeps.figure(results, x="method_rate", where={"budget": 1200}, size=(6.5, 3))
    figure.axes[0].set_title("Weak correlation")
    figure.savefig(f"{folder}/rate.pdf")
    for name, method in {"patient": patient(), "moment": "moment", "kl": "kl"}.items():
        print(f"{name}: {distance_from_exact(method, jax.random.key(0)):.2f} from exact")
    print("The other figures are in", rs.sweeps.report(folder))
