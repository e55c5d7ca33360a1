"""Exchanges the tails of two lists, or all that two lists of different kinds have."""

import jax.numpy as jnp
from jax import lax

from jaxperm._list_search._draft import Draft, Setting, below, chance
from jaxperm._list_search._table import BACK, LIST, NEXT, Table
from jaxperm.kernels import load
from jaxperm.kernels._loops import element
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word

# The share of the exchanges that take whole lists, and of the others that split a list in two.
_WHOLE_LISTS, _SPLITS = 0.5, 0.15
_NEAREST = 16


def can_exchange(setting: Setting) -> bool:
    return setting.layout.lists > 1 and (setting.form.has_kinds or _may_cut(setting))


def _may_cut(setting: Setting) -> bool:
    """A tail may hold half of a pair, or bring items together in the wrong order."""
    return setting.items.partners is None and setting.items.bounds is None


def exchanged(setting: Setting, draft: Draft, seed: Index, word: Word) -> Draft:
    """It may change nothing. The states are not yet renewed."""
    layout, items, table = setting.layout, setting.items, draft.table
    takes_all = chance(word, 0, _WHOLE_LISTS * setting.form.has_kinds if _may_cut(setting) else 1)
    other = element(items.neighbours, seed, 1 + below(word, 2, min(_NEAREST, items.neighbours.shape[1])))
    own, others = (layout.read(table, item, LIST) for item in (seed, other))
    anywhere = jnp.where(chance(word, 3, 0.5), setting.own_lists.drawn(word), setting.empty_lists.drawn(word))
    splits = ~takes_all & chance(word, 6, _SPLITS)
    others = jnp.where(takes_all & ((own == others) | chance(word, 5, 0.7)), anywhere, others)
    others = jnp.where(splits, setting.empty_lists.drawn(remix(word, 4)), others)
    wanted = (own >= 0) & (others >= 0) & (own != others)
    wanted &= ~takes_all | (load(setting.form.kinds, own) != load(setting.form.kinds, others))
    # Afterwards the seed is followed by its neighbour.
    cuts = [
        jnp.where(takes_all, layout.head(own), seed),
        jnp.where(takes_all | splits, layout.head(others), layout.read(table, other, BACK)),
    ]
    if items.may_join is not None:
        wanted &= _may_move(setting, table, cuts[0], others, wanted) & _may_move(
            setting, table, cuts[1], own, wanted
        )
    entries = []
    for cut, number, other_cut, other_number in zip(
        cuts, (own, others), cuts[::-1], (others, own), strict=True
    ):
        end, first = layout.end(number), layout.read(table, other_cut, NEXT)
        is_empty = first >= layout.size
        first, last = (
            jnp.where(is_empty, end, first),
            jnp.where(is_empty, cut, layout.read(table, layout.end(other_number), BACK)),
        )
        entries += [(cut, NEXT, first), (first, BACK, cut), (last, NEXT, end), (end, BACK, last)]
    entries = [(jnp.where(wanted, record, layout.nowhere), field, value) for record, field, value in entries]
    table, (own, others) = layout.written(
        table, entries, [jnp.where(wanted, one, -1) for one in (own, others)]
    )
    return draft.touching(own).touching(others)._replace(table=table)


def _may_move(setting: Setting, table: Table, cut: Index, number: Index, is_asked: Flag) -> Flag:
    """Whether the list with this number may take all items behind the cut."""
    layout = setting.layout

    def is_allowed(item: Index) -> Flag:
        return is_asked & (item < layout.size) & element(setting.items.may_join, item, number)

    return (
        lax.while_loop(is_allowed, lambda item: layout.read(table, item, NEXT), layout.read(table, cut, NEXT))
        >= layout.size
    )
