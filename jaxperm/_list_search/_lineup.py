"""A plan in one row, and new lists that are told by pieces of it without being written out."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._list_search._plans import Plan, sizes_of
from jaxperm.kernels import count_before, iota, scatter, sum_before, take
from jaxperm.kernels.types import Index


class Lineup(NamedTuple):
    """A plan in one row: list after list, and then the items that are out, as if on one more list."""

    items: Int[Array, "n"]
    positions: Int[Array, "n"]
    """Of each item, as are the next two."""
    lists: Int[Array, "n"]
    genes: Int[Array, "n"]
    starts: Int[Array, "V+2"]

    @classmethod
    def of(cls, plan: Plan, lists: int) -> "Lineup":
        is_out = plan.lists < 0
        numbers = jnp.where(is_out, lists, plan.lists)
        starts = sum_before(sizes_of(numbers, numbers >= 0, lists + 2))
        positions = take(starts, numbers) + jnp.where(is_out, count_before(is_out), plan.places)
        return cls(scatter(iota(len(positions)), positions), positions, numbers, plan.genes, starts)

    @property
    def out(self) -> int:
        return len(self.starts) - 2


class Splice(NamedTuple):
    """A new list: pieces of the lineup, one after the other."""

    number: Index
    """`Lineup.out` if it is no list, and then it has no pieces."""
    firsts: Int[Array, "pieces"]
    ways: Int[Array, "pieces"]
    """-1 for a piece that is read backwards."""
    ends: Int[Array, "pieces"]
    """Within the new list."""

    @property
    def size(self) -> Index:
        return self.ends[..., -1]

    @property
    def _starts(self) -> Int[Array, "pieces"]:
        return jnp.append(0, self.ends[:-1]).astype(jnp.int32)

    def position(self, place: Index) -> Index:
        is_there = (self._starts <= place) & (place < self.ends)
        return jnp.where(is_there, self.firsts + self.ways * (place - self._starts), 0).sum(dtype=jnp.int32)

    def place(self, position: Index) -> Index:
        """The reverse of `position`, or -1."""
        places = self._starts + self.ways * (position - self.firsts)
        return jnp.where((self._starts <= places) & (places < self.ends), places, -1).max()
