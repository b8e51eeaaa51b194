"""Choose among 3,249 designs of a production line with a simulator written in JAX.

A design shares 20 units of speed among three stations, and 20 places between two buffers. The
simulator is written for one run, and `jax.vmap` makes it take batches, on a GPU if there is one.
"""

import jax
import jax.numpy as jnp
import numpy as np

import rs_jax as rs

line = rs.problems.flow_line()
designs = [tuple(row) for row in np.asarray(line.features, int).tolist()]
today = (7, 7, 6, 10, 10)
places = {design: place for place, design in enumerate(designs)}


@jax.jit
@jax.vmap
def throughput(design, seed):
    """Jobs finished in a unit of time. `design` is three speeds and two buffer sizes."""
    speeds, buffers = design[:3], design[3:]
    work = jax.random.exponential(jax.random.key(seed), (2050, 3))

    def pass_through(left, job):
        """`left` holds when the last 20 jobs left each station, latest first."""
        first = jnp.maximum(left[0, 0] + job[0], left[buffers[0] - 1, 1])
        start = jnp.maximum(left[0, 1], first)
        second = jnp.maximum(start + job[1], left[buffers[1] - 1, 2])
        third = jnp.maximum(left[0, 2], second) + job[2]
        return jnp.vstack([jnp.array([first, second, third]), left[:-1]]), third

    _, finished = jax.lax.scan(pass_through, jnp.zeros((20, 3)), work / speeds[None])
    return 50 / (finished[-1] - finished[-51])  # the first 2,000 jobs warm the line up


def main(budget=100_000):
    verdict = rs.select_best(
        throughput, designs, budget, vectorized=True, batch_size=1024, baseline=today, delta=0.05
    )
    print(verdict)
    truth = line.mean[places[verdict.best]]
    print(f"The choice's exact throughput is {truth:.3f}, and the best is {line.mean.max():.3f}.")
    return verdict


if __name__ == "__main__":
    main()
