"""Takes fixed ends and modes off a sequence, and puts them back. The operators in between see neither."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, iota, load, loop, random, store, take, with_sequential_form
from jaxperm.kernels.types import Genes, Index, Key, Word
from jaxperm.operators._bounds import Bounds

# For each occurrence that each node can have, its mode, or PAD if a sequence lacks it.
Modes = Int[Array, "occurrences"] | None
# A label for keys, beyond those that the operators derive.
_MODES = 2**20


class Frame:
    def __init__(self, space: Space) -> None:
        self.space, self._ends = space, [end for end in space.ends if end is not None]
        self.start = int(space.ends[0] is not None)
        self._uses = np.bincount(np.array(self._ends, int), minlength=space.nodes)
        self._used_up = sorted({end for end in self._ends if bounds_of(space)[1][end] == self._uses[end]})

    @cached_property
    def core(self) -> Space | None:
        """What lies between the ends, without the nodes that those use up. None if nothing can."""
        space, ends = self.space, len(self._ends)
        if not ends:
            return Space(space.nodes, space.max_length, space.lower, space.upper, space.min_length)
        lower, upper = (np.delete(bound - self._uses, self._used_up) for bound in bounds_of(space))
        if not upper.sum() or space.max_length == ends:
            return None
        longest, shortest = space.max_length - ends, max(space.min_length - ends, 0)
        return Space.bounded(lower, upper, min(longest, upper.sum()), min_length=shortest)

    def between_ends(self, x: Genes) -> Genes:
        """The genes as they are, in the core's padded length."""
        inner = x[self.start : self.start + (self.core.max_length if self.core else 0)]
        if self.space.ends[1] is None:
            return inner
        return jnp.where(iota(len(inner)) < count(x != PAD) - len(self._ends), inner, PAD)

    def within_ends(self, inner: Genes, like: Genes | None = None) -> Genes:
        """The reverse. The ends keep the modes that they have in `like`."""
        if not self._ends:
            return inner
        first, last = self.space.ends
        behind = self.space.max_length - self.start - len(inner)
        whole = jnp.pad(inner, (self.start, behind), constant_values=PAD)
        here, keeps_modes = iota(len(whole)), like is not None and self.space.modes
        if last is not None:
            gene = load(like, count(like != PAD) - 1) if like is not None and keeps_modes else last
            whole = jnp.where(here == self.start + count(inner != PAD), gene, whole)
        if first is not None:
            whole = jnp.where(here == 0, like[0] if like is not None and keeps_modes else first, whole)
        return whole

    def core_nodes(self, genes: Genes) -> Genes:
        nodes = self.space.split_modes(genes)[0] if self.space.modes else genes
        for end in reversed(self._used_up):
            nodes -= nodes > end
        return nodes

    def own_nodes(self, nodes: Genes | Index) -> Array:
        for end in self._used_up:
            nodes += nodes >= end
        return nodes

    def stripped(self, x: Genes) -> Genes:
        return self.core_nodes(self.between_ends(x))

    def dressed(self, inner: Genes, modes: Modes) -> Genes:
        """Also serves the mere beginning of a sequence."""
        nodes = self.within_ends(self.own_nodes(inner))
        if modes is None:
            return nodes
        return jnp.where(nodes == PAD, PAD, nodes + self.space.nodes * take(modes, self._slots(nodes)))

    def inherited_modes(self, key: Key, *parents: Genes) -> Modes:
        """Each from a random parent that has that occurrence of the node, and else at random."""
        if not self.space.modes:
            return None
        choices = np.hstack([np.repeat(self.space.modes, bounds_of(self.space)[1]), 1]).astype(np.int32)
        key, here = random.derive(key, _MODES), iota(len(choices))
        modes, is_inherited = random.below(key, here, choices), jnp.zeros(len(choices), bool)
        for parent in parents:
            nodes, own = self.space.split_modes(parent)
            table = _entered(jnp.full(len(choices), PAD, jnp.int32), self._slots(nodes), own)
            takes = (table != PAD) & (~is_inherited | random.chance(key, len(choices) + here, 0.5))
            modes, is_inherited = jnp.where(takes, table, modes), is_inherited | takes
        return modes

    def _slots(self, nodes: Genes) -> Int[Array, "L"]:
        """Where each position's mode is kept. Padding shares the last slot."""
        upper, bounds = bounds_of(self.space)[1], Bounds.of(self.space)
        slots = take(jnp.asarray(np.cumsum(upper) - upper, jnp.int32), nodes)
        if upper.max() > 1:
            slots += bounds.tally(bounds.marked(nodes))[0]
        return jnp.where(nodes == PAD, int(upper.sum()), slots)


def in_another_mode(word: Word, space: Space, x: Genes, position: Index) -> Genes:
    node, mode = space.split_modes(load(x, position))
    choices = load(jnp.asarray(space.modes, jnp.int32), node)
    shift = 1 + (word % jnp.maximum(choices - 1, 1).astype(jnp.uint32)).astype(jnp.int32)
    gene = node + space.nodes * ((mode + shift) % choices)
    return jnp.where((iota(len(x)) == position) & (x != PAD), gene, x)


def change_mode(key: Key, space: Space, x: Genes) -> Genes:
    has_choice = take(jnp.asarray(space.modes, jnp.int32) > 1, space.split_modes(x)[0]) & (x != PAD)
    return in_another_mode(random.bits(key, 0), space, x, random.position_in(random.bits(key, 1), has_choice))


def _entered_in_turn(table: Int[Array, "n"], slots: Int[Array, "L"], values: Int[Array, "L"]) -> Array:
    return loop(0, len(slots), lambda at, table: store(table, load(slots, at), load(values, at)), table)


@with_sequential_form(_entered_in_turn)
def _entered(table: Int[Array, "n"], slots: Int[Array, "L"], values: Int[Array, "L"]) -> Int[Array, "n"]:
    return table.at[slots].set(values)
