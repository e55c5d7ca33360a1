"""Values that `evaluate` gives for each node, position or list, so that a result can name them."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Shaped

from jaxperm._model._space import Space, node_count
from jaxperm._support._errors import ProblemError

DETAILS = "details"


@dataclass(frozen=True)
class Itemised:
    values: Any
    """An array. In a score, its entries are added up. In a constraint, only those above zero count."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(cls, ["values"], [])

    @classmethod
    def shapes(cls, space: Space) -> list[tuple[int, ...]]:
        """The first is the usual one."""
        raise NotImplementedError


class ByNode(Itemised):
    """Marks an array that has an entry for each node, and perhaps one more that the padding goes to."""

    @classmethod
    def shapes(cls, space: Space) -> list[tuple[int, ...]]:
        return [(node_count(space),), (node_count(space) + 1,)]


class ByPosition(Itemised):
    """Marks an array that has an entry for each position of the sequence, and perhaps one for its end."""

    @classmethod
    def shapes(cls, space: Space) -> list[tuple[int, ...]]:
        return [(space.max_length,), (space.max_length + 1,)]


class ByList(Itemised):
    """Marks an array that has an entry for each list."""

    @classmethod
    def shapes(cls, space: Space) -> list[tuple[int, ...]]:
        return [(space.lists,)] if space.lists else []


class ByRow(Itemised):
    """Shaped as the rows of `Space.split`, perhaps with a last column for the end of each list."""

    @classmethod
    def shapes(cls, space: Space) -> list[tuple[int, ...]]:
        width = space.max_length - space.lists + 1
        return [(space.lists, width), (space.lists, width + 1)] if space.lists else []


def is_an_array(value: Any) -> bool:
    return getattr(value, "size", 0) > 1 and not jnp.iscomplexobj(value)


def summed(value: Any, is_constraint: bool) -> Any:
    """An objective's array must be marked, since it more often means that a sum was forgotten."""
    if not (isinstance(value, Itemised) or (is_constraint and is_an_array(value))):
        return value
    values: Shaped[Array, "..."] = jnp.asarray(getattr(value, "values", value))
    return (jnp.maximum(values, 0) if is_constraint else values).sum()


def itemised(space: Space, what: str, value: Any) -> Itemised:
    """An array needs no mark if its shape tells what its entries belong to."""
    if isinstance(value, Itemised):
        if (shape := jnp.shape(value.values)) not in (shapes := value.shapes(space)):
            wanted = f"needs the shape {shapes[0]}" if shapes else "needs a space with lists"
            raise ProblemError(f"{what} has the shape {shape}, but {type(value).__name__} {wanted}")
        return value
    shape, kinds = getattr(value, "shape", ()), (ByNode, ByPosition, ByList, ByRow)
    fitting = [kind for kind in kinds if shape in kind.shapes(space)]
    if len(fitting) == 1:
        return fitting[0](value)
    if fitting:
        marks = " or ".join(f"jaxperm.{kind.__name__}(...)" for kind in fitting)
        raise ProblemError(
            f"the shape {shape} does not tell what the entries of {what} belong to. Put it in {marks}"
        )
    raise ProblemError(
        f"{what} has the shape {shape}. An array needs an entry for each node, position or list, "
        "or the shape of the rows of `space.split`"
    )
