"""Random keys that depend only on the seed, the purpose, the replication and the step.

Threefry is a keyed hash whose streams are independent for any two different keys, however alike.
So a key here is a random base for each purpose, with the replication added to one word and the
step to the other. Calling `fold_in` instead would triple the cost of a draw.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from rs_jax import checks
from rs_jax.compiling.side_by_side import in_memory


class Streams(NamedTuple):
    """One base for each purpose, so that methods in one cell see the same draws."""

    truth: Any
    pilot: Any
    noise: Any
    policy: Any


def _hasher(start: int, factor: int) -> Callable[[Any], Any]:
    multipliers = (np.uint32(start * factor**n % 2**32) for n in itertools.count())
    pairs = itertools.pairwise(multipliers)

    def hashed(word: Any) -> Any:
        before, after = next(pairs)
        return _folded((word ^ before) * after)

    return hashed


def _folded(word: Any) -> Any:
    return word ^ word >> np.uint32(16)


def _seed_sequence(words: Array, count: int) -> Array:
    """`numpy.random.SeedSequence(words).generate_state(count)`, for words that are traced."""
    hashed = _hasher(0x43B0D7E5, 0x931E8875)
    pool = [hashed(words[i] if i < len(words) else jnp.uint32(0)) for i in range(4)]
    mixes = [(pool, i, j) for i, j in itertools.permutations(range(4), 2)]
    for source, i, j in mixes + [(words, i, j) for i in range(4, len(words)) for j in range(4)]:
        pool[j] = _folded(
            np.uint32(0xCA01F9DD) * pool[j] - np.uint32(0x4973F715) * hashed(source[i])
        )
    hashed, mixed = _hasher(0x8B51F9DD, 0x58F38DED), in_memory(jnp.stack(pool))
    return in_memory(jnp.stack([hashed(mixed[i % 4]) for i in range(count)]))


def streams_from(key: Any) -> Streams:
    """The streams of a key, or of its words."""
    is_words = getattr(key, "dtype", None) == np.uint32 and key.ndim == 1
    words = key if is_words else checks.key_words(key)
    if checks.is_traced(words):
        return Streams(*_seed_sequence(words, 8).reshape(4, 2))
    return Streams(*np.random.SeedSequence(words.tolist()).generate_state(8).reshape(4, 2))


def key_at(base: Array, replication: Array | int, step: Array | int = 0) -> PRNGKeyArray:
    words = [base[i] + jnp.asarray(n).astype(jnp.uint32) for i, n in enumerate((replication, step))]
    return jax.random.wrap_key_data(jnp.stack(words), impl="threefry2x32")


def key_after(key: PRNGKeyArray, steps: Array) -> PRNGKeyArray:
    """The key that `key_at` gives this many steps later."""
    return key_at(jax.random.key_data(key), 0, steps)
