"""What the steps of a move share: the things that stay the same, and the plan while it is being changed."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._lists import Items, Lists
from jaxperm._list_search._table import Layout, Table
from jaxperm._list_search._tariff import Tariff
from jaxperm._model._space import Space
from jaxperm.kernels import load, store
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Index, Word

MOST_REMOVED, MOST_STRINGS = 32, 6
_MOST_TOUCHED, _KEEPS_ITS_MODE = 48, 0.5


class Choices(NamedTuple):
    """Numbers to draw from."""

    values: Int[Array, "most"]
    size: Index

    def drawn(self, word: Any) -> Any:
        places = (word % jnp.maximum(self.size, 1).astype(jnp.uint32)).astype(jnp.int32)
        return self.values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Setting(NamedTuple):
    form: Lists
    layout: Layout
    tariff: Tariff
    own_items: Choices
    own_lists: Choices
    empty_lists: Choices
    """Of its own, as they were a few moves ago."""
    stops_in_a_list: Float[Array, ""]
    """The mean of those that have any."""
    toll: Float[Array, ""] | float

    @property
    def items(self) -> Items:
        return self.form.items


class Draft(NamedTuple):
    table: Table
    touched: Int[Array, "_MOST_TOUCHED"]
    """The numbers of the lists that the move has changed, and then -1."""
    touches: Index

    @classmethod
    def of(cls, table: Table) -> "Draft":
        return cls(table, jnp.full(_MOST_TOUCHED, -1, jnp.int32), jnp.int32(0))

    def touching(self, number: Index) -> "Draft":
        is_new = (number >= 0) & ~(self.touched == number).any()
        touched = store(self.touched, self.touches, jnp.where(is_new, number, -1))
        return self._replace(touched=touched, touches=self.touches + is_new)


def below(word: Word, counter: Any, bound: Any) -> Any:
    """A whole number from 0 to `bound - 1`, for each `counter`."""
    return (remix(word, counter) % jnp.asarray(bound).astype(jnp.uint32)).astype(jnp.int32)


def chance(word: Word, counter: Any, share: Any) -> Any:
    return (remix(word, counter) >> 8).astype(jnp.float32) < share * 2.0**24


def in_any_mode(space: Space, gene: Index, word: Word) -> Index:
    if not space.modes:
        return gene
    node = gene % space.nodes
    other = node + space.nodes * below(word, 0, load(jnp.array(space.modes, jnp.int32), node))
    return jnp.where(chance(word, 1, _KEEPS_ITS_MODE), gene, other)
