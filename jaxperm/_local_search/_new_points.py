"""The sequences that a chain comes across which nothing on the known front dominates."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxperm.kernels import iota, least, store, with_sequential_form
from jaxperm.kernels._arrays import worst
from jaxperm.kernels.types import Flag, Genes, Index

_STRIP = 128
Points = Shaped[Array, "M N"]


def front_of(objectives: Shaped[Array, "N M"], size: Index) -> Points:
    """Whole strips of points, of which those beyond the size dominate nothing."""
    points = jnp.pad(objectives.T, ((0, 0), (0, -len(objectives) % _STRIP)))
    return jnp.where(iota(points.shape[1])[None] < size, points, worst(points.dtype))


def _covers(points: Points, point: Shaped[Array, "M"]) -> Flag:
    at_most = jnp.ones(points.shape[1], bool)
    for row, value in zip(points, point, strict=True):
        at_most &= row <= value
    return least(1 - at_most.astype(jnp.int32)) == 0


def _is_covered_by_strips(points: Points, size: Index, point: Shaped[Array, "M"]) -> Flag:
    def look(now: tuple[Index, Flag]) -> tuple[Index, Flag]:
        return now[0] + _STRIP, _covers(lax.dynamic_slice_in_dim(points, now[0], _STRIP, axis=1), point)

    return lax.while_loop(lambda now: (now[0] < size) & ~now[1], look, (jnp.int32(0), jnp.bool_(False)))[1]


@with_sequential_form(_is_covered_by_strips)
def is_covered(points: Points, size: Index, point: Shaped[Array, "M"]) -> Flag:
    return _covers(points, point) & (size > 0)


class NewPoints(NamedTuple):
    """A ring, in which the latest finds overwrite the earliest. One slot is always open."""

    genes: Int[Array, "H L"]
    points: Points
    finds: Index

    @classmethod
    def empty(cls, slots: int, length: int, front: Points) -> "NewPoints":
        points = front_of(jnp.zeros((slots, len(front)), front.dtype), jnp.int32(0))
        return cls(jnp.zeros((slots, length), jnp.int32), points, jnp.int32(0))

    @property
    def is_filled(self) -> Array:
        slots = iota(len(self.genes))
        return (slots < self.finds) & (slots != self.finds % len(slots))

    def covers(self, point: Shaped[Array, "M"]) -> Flag:
        return is_covered(self.points, jnp.minimum(self.finds, len(self.genes)), point)

    def with_find(self, is_new: Flag, x: Genes, point: Shaped[Array, "M"]) -> "NewPoints":
        slot, entry = self.finds % len(self.genes), jnp.where(is_new, point, worst(point.dtype))
        points = lax.dynamic_update_index_in_dim(self.points, entry, slot, axis=1)
        return NewPoints(store(self.genes, slot, x), points, self.finds + is_new)
