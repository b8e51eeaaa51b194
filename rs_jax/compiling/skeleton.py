"""A pytree split into its arrays and everything else, so that compiled code can be cached by it."""

import contextlib
import dataclasses
import uuid
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from rs_jax.compiling import forms
from rs_jax.compiling.meshes import usual_promotion
from rs_jax.compiling.snapshot import snapshot

_MOST_OBJECTS = 30_000  # past this, reading is no longer much quicker than tracing
_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_threefry_partitionable")


def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype)


@dataclasses.dataclass(frozen=True)
class Skeleton:
    """A pytree without its arrays' values. Equal skeletons trace to the same program.

    They are compared by what their code could read when they were made, and not by identity. One
    that could not be read whole equals no other.
    """

    structure: Any = dataclasses.field(compare=False)
    leaves: tuple[Any, ...] = dataclasses.field(compare=False)
    state: str
    has_users_code: bool
    is_complete: bool

    @classmethod
    def of(cls, structure: Any, leaves: tuple[Any, ...]) -> "Skeleton":
        settings = [str(getattr(jax.config, name)) for name in _SETTINGS] + [forms.setting.value]
        outline = [
            (f"{leaf.dtype}{leaf.shape}",) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf
            for leaf in leaves
        ]
        seen = snapshot((structure, outline, settings), most=_MOST_OBJECTS)
        state = seen.digest if seen.is_complete else uuid.uuid4().hex
        return cls(structure, leaves, state, seen.has_users_code, seen.is_complete)

    @property
    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        return [leaf for leaf in self.leaves if isinstance(leaf, jax.ShapeDtypeStruct)]

    @property
    def owners(self) -> tuple[int, ...]:
        """Which of the user's objects these are. A callback holds them, not just their state."""
        parts = filter(callable, self.leaves) if self.has_users_code else ()
        return tuple(id(getattr(part, "__self__", part)) for part in parts)

    def fill(self, arrays: list[Any]) -> Any:
        supply = iter(arrays)
        return self.structure.unflatten(
            next(supply) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf for leaf in self.leaves
        )

    @contextlib.contextmanager
    def tracing(self) -> Iterator[None]:
        """Trace under this, or `jit`, `scan` and `cond` reuse their traces of an earlier state."""
        with forms.users_state(self.state if self.has_users_code else None), usual_promotion():
            yield


def split(tree: Any, dtype: Any) -> tuple[Skeleton, list[Any]]:
    """Options are held as NumPy float64; here they take `dtype`, so as not to promote float32."""

    def cast(leaf: Any) -> Any:
        is_option = isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f"
        return leaf.astype(dtype) if is_option else leaf

    leaves, structure = jax.tree.flatten(jax.tree.map(cast, tree))
    outline = tuple(shape_of(leaf) if eqx.is_array(leaf) else leaf for leaf in leaves)
    return Skeleton.of(structure, outline), [leaf for leaf in leaves if eqx.is_array(leaf)]
