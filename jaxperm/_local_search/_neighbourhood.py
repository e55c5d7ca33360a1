"""One random move in any space, for local search."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, either, iota, least, load, take
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Genes, Index, Word
from jaxperm.operators._bounds import Bounds, has_fixed_counts, length_of
from jaxperm.operators._frame import Frame, in_another_mode
from jaxperm.operators._substrings import exchanged

_WHOLE, _ANY = 2**30, -1
# The lengths of the two substrings that trade places. The whole span is always turned round.
_SHAPES = np.array(
    [*[(_WHOLE, 0)] * 4, *[(1, 0), (0, 1), (1, 1)] * 2, (2, 0), (0, 2), (3, 0), (0, 3), (2, 1), (_ANY, 0)],
    np.int32,
)
_NEAR_ONE_IN, _NEAR = 4, 6
# Where all sequences are equally long, half of the ways to recount are closed.
_RECOUNT_ONE_IN, _RECOUNT_AT_ONE_LENGTH_ONE_IN = 8, 2
# Of eight moves, so many change only a mode, and so many more change one as well.
_MODE_ALONE, _MODE_AS_WELL = 2, 1
# A position that is overwritten and its new node; then the span and the lengths for `exchanged`.
_Move = tuple[Array, ...]


def neighbour(word: Word, space: Space, x: Genes) -> Genes:
    """Reverses, moves or swaps substrings; adds, drops or replaces a node; or changes a mode."""
    frame, moved, anywhere = Frame(space), x, _below(word, 8, length_of(space, x))
    position = anywhere
    if frame.core:
        inner, start = _rearranged(word, frame, frame.core, frame.between_ends(x))
        moved, position = frame.within_ends(inner, x), frame.start + start
    if not space.modes:
        return moved
    kind = _below(word, 9, 8)
    moved, position = either(kind < _MODE_ALONE, (x, anywhere), (moved, position))
    changed = in_another_mode(remix(word, 10), space, moved, position)
    return jnp.where(kind < _MODE_ALONE + _MODE_AS_WELL, changed, moved)


def _rearranged(word: Word, frame: Frame, core: Space, x: Genes) -> tuple[Genes, Index]:
    """Also gives the position from which it differs."""
    size = jnp.asarray(length_of(core, x), jnp.int32)
    move = _reordering(word, size)
    if not has_fixed_counts(core):
        one_in = _RECOUNT_AT_ONE_LENGTH_ONE_IN if core.min_length == core.max_length else _RECOUNT_ONE_IN
        recounts = ((word >> 24) % one_in == 0) | (size < 2)
        nodes = frame.core_nodes(x)
        move = lax.cond(recounts, lambda: _recounting(word, core, nodes, size, move), lambda: move)
    position, node, start, end, left, right = move
    gene = frame.own_nodes(node)
    if modes := frame.space.modes:
        gene += (node != PAD) * len(modes) * _below(word, 11, load(jnp.asarray(modes, jnp.int32), gene))
    turns = (word & 16 == 0) | (left == end - start), word & 32 == 0
    return exchanged(jnp.where(iota(len(x)) == position, gene, x), (start, end), (left, right), turns), start


def _below(word: Word, counter: int, bound: Index | int) -> Index:
    return (remix(word, counter) % jnp.maximum(bound, 1).astype(jnp.uint32)).astype(jnp.int32)


def _reordering(word: Word, size: Index) -> _Move:
    reach = jnp.where((word >> 8) % _NEAR_ONE_IN == 0, jnp.minimum(_NEAR, size - 1), size - 1)
    one = _below(word, 1, size)
    ahead = one + 1 + _below(word, 2, reach)
    other = jnp.where(ahead < size, ahead, ahead - size)
    start, end = jnp.minimum(one, other), jnp.minimum(jnp.maximum(one, other) + 1, size)
    left, right = (load(jnp.asarray(lengths), word % len(_SHAPES)) for lengths in _SHAPES.T)
    left = jnp.minimum(jnp.where(left == _ANY, 1 + _below(word, 3, end - start), left), end - start)
    return jnp.int32(-1), jnp.int32(PAD), start, end, left, jnp.minimum(right, end - start - left)


def _recounting(word: Word, space: Space, x: Genes, size: Index, otherwise: _Move) -> _Move:
    bounds, here = Bounds.of(space), iota(len(x))
    is_flexible = np.less(*bounds_of(space))
    flexible = np.flatnonzero(is_flexible).astype(np.int32)
    new, anywhere = load(jnp.asarray(flexible), _below(word, 4, len(flexible))), _below(word, 5, size + 1)
    holds_flexible = take(jnp.asarray(is_flexible), x) & (x != PAD)
    onward = jnp.where(here < anywhere, here + len(x), here)
    at = least(jnp.where(holds_flexible, onward, 2 * len(x))) % len(x)
    can_add = count(x == new) < load(bounds.upper, new)
    can_drop = load(holds_flexible, at) & (count(x == load(x, at)) > load(bounds.lower, load(x, at)))
    elsewhere = _below(word, 6, size)
    goes_back = (elsewhere < at).astype(jnp.int32)
    moving = jnp.minimum(at, elsewhere), jnp.maximum(at, elsewhere) + 1, 1 - goes_back, goes_back
    moves: list[tuple[Array, tuple[Array | int, ...]]] = [
        (can_add & (size < len(x)), (size, new, anywhere, size + 1, 0, 1)),
        (can_drop & (size > space.min_length), (at, PAD, at, size, 1, 0)),
        (can_add & can_drop, (at, new, 0, 0, 0, 0)),
        (can_add & can_drop, (at, new, *moving)),
    ]
    kind = _below(word, 7, len(moves))
    for number, (is_allowed, move) in enumerate(moves):
        is_chosen = is_allowed & (kind == number)
        otherwise = tuple(jnp.where(is_chosen, a, b) for a, b in zip(move, otherwise, strict=True))
    return otherwise
