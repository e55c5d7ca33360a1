"""The one form that every move takes, so that each kind of structure needs one rule for scoring it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm.kernels import PAD, iota, take
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Flag, Genes, Index


class Block(NamedTuple):
    is_there: Flag
    head: Index
    tail: Index


class Exchange(NamedTuple):
    """The blocks at the two ends of a span trade places. Either may be empty, or be turned round.

    A block of at most one gene may also be replaced on its way, by a gene or by nothing.
    """

    start: Index
    end: Index
    left: Index
    right: Index
    turns_left: Flag
    turns_right: Flag
    replaces_left: Flag | bool = False
    replaces_right: Flag | bool = False
    gene: Index | int = PAD

    @property
    def replaces(self) -> Flag | bool:
        return self.replaces_left | self.replaces_right

    @property
    def new_lengths(self) -> tuple[Index, Index]:
        if self.replaces is False:
            return self.left, self.right
        size = jnp.asarray(self.gene != PAD, jnp.int32)
        return jnp.where(self.replaces_left, size, self.left), jnp.where(
            self.replaces_right, size, self.right
        )

    @property
    def growth(self) -> Index | int:
        return 0 if self.replaces is False else sum(self.new_lengths) - self.left - self.right

    def lost(self, x: Genes) -> Index:
        """The gene that is replaced, or `PAD`."""
        at = jnp.where(self.replaces_left, self.start, self.end - 1)
        loses = (self.replaces_left & (self.left > 0)) | (self.replaces_right & (self.right > 0))
        return jnp.where(loses, element(x, at), PAD)

    def applied(self, x: Genes) -> Genes:
        (start, end, *_), (left, right), here = self, self.new_lengths, iota(len(x))
        new_end = end + self.growth
        in_right, in_left = here - start, here - (new_end - left)
        from_right = jnp.where(self.turns_right, end - 1 - in_right, end - self.right + in_right)
        from_left = jnp.where(self.turns_left, start + self.left - 1 - in_left, start + in_left)
        inside = jnp.where(
            in_right < right, from_right, jnp.where(in_left < 0, here + self.left - right, from_left)
        )
        source = jnp.where(here < start, here, jnp.where(here < new_end, inside, here - self.growth))
        if self.replaces is False:
            return take(x, source)
        is_new = self.replaces & (self.gene != PAD) & (here == self.entry)
        return jnp.where(is_new, self.gene, jnp.where(source < len(x), take(x, source), PAD))

    @property
    def entry(self) -> Index:
        """Where the new gene ends up."""
        return jnp.where(self.replaces_left, self.end + self.growth - 1, self.start)

    def destinations(self, positions: Int[Array, "n"]) -> Int[Array, "n"]:
        """Where the genes at these positions end up; -1 for one that is replaced."""
        (start, end, *_), (left, right) = self, self.new_lengths
        in_left, in_right = positions - start, positions - (end - self.right)
        to_left = end + self.growth - jnp.where(self.turns_left, 1 + in_left, left - in_left)
        to_right = start + jnp.where(self.turns_right, right - 1 - in_right, in_right)
        to_left = jnp.where(self.replaces_left, -1, to_left)
        to_right = jnp.where(self.replaces_right, -1, to_right)
        inside = jnp.where(
            in_left < self.left, to_left, jnp.where(in_right < 0, positions + right - self.left, to_right)
        )
        return jnp.where(
            positions < start, positions, jnp.where(positions < end, inside, positions + self.growth)
        )

    def blocks(self, x: Genes) -> tuple[list[Block], list[Block]]:
        """The span before the move, and after it."""
        cuts = self.start, self.start + self.left, self.end - self.right, self.end
        left, middle, right = (
            Block(cuts[at] < cuts[at + 1], element(x, cuts[at]), element(x, cuts[at + 1] - 1))
            for at in range(3)
        )
        new_left = self._altered(left, self.turns_left, self.replaces_left)
        return [left, middle, right], [
            self._altered(right, self.turns_right, self.replaces_right),
            middle,
            new_left,
        ]

    def _altered(self, block: Block, is_turned: Flag, is_replaced: Flag | bool) -> Block:
        is_there, head, tail = block
        head, tail = jnp.where(is_turned, tail, head), jnp.where(is_turned, head, tail)
        if is_replaced is False:
            return Block(is_there, head, tail)
        new = self.gene != PAD, self.gene, self.gene
        return Block(
            *(jnp.where(is_replaced, a, b) for a, b in zip(new, (is_there, head, tail), strict=True))
        )
