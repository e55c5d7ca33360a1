"""What each stop and each list adds to the scores of a plan, and what else the model computes there."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxperm._model._itemised import ByList, ByNode, ByPosition, Itemised
from jaxperm._model._list_functions import totals_along
from jaxperm._model._list_problem import ScoresLists, Tally, left_out, types_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, list_count, node_count
from jaxperm._model._user_code import itemised_values
from jaxperm._model._validation import padded_sequences
from jaxperm._plans._listing import Rows, nodes_in, sequence_of
from jaxperm._plans._scorers import Changes, Scorer, at_widest
from jaxperm._tracing._host_call import HostCall
from jaxperm.kernels import PAD, either, iota

Columns = dict[str, Shaped[np.ndarray, "k"]]
# Scoring every beginning of a list takes the square of its length.
_MOST_STEPS = 2**27
_DIGITS = 12


@dataclass
class Breakdown:
    stops: Columns = field(default_factory=dict)
    """List by list, in their order."""
    lists: Columns = field(default_factory=dict)
    """A list's score includes those of its stops."""
    absent: Columns = field(default_factory=dict)
    """By node: what it adds by being left out."""
    origins: Columns = field(default_factory=dict)
    """By list: the state in which it begins."""


def owners_in(rows: Rows) -> Int[np.ndarray, "stops"]:
    return np.repeat(np.arange(len(rows)), list(map(len, rows)))


def padded_sequence(space: Space, rows: Rows) -> Int[np.ndarray, "L"]:
    return padded_sequences(space, [sequence_of(space, rows)], 1)[0][0].astype(np.int32)


def by_the_model(problem: BaseProblem, rows: Rows) -> Breakdown:
    """As far as the problem's own code tells it."""
    space, sequence = problem.space, padded_sequence(problem.space, rows)
    positions = np.arange(len(owners_in(rows))) + owners_in(rows)
    is_out = ~np.isin(np.arange(node_count(space)), nodes_in(space, rows))
    if isinstance(problem, ScoresLists) and problem._follows_from_lists and not problem._scores_whole_lists:
        walk = at_widest(lambda own: HostCall(_walked, own, sequence), problem)
        steps, totals, absences, origins = walk(sequence)
        return Breakdown(
            {name: column[positions] for name, column in steps.items()},
            totals,
            {name: np.where(is_out, costs, 0) for name, costs in absences.items()},
            origins,
        )
    call, breakdown = at_widest(lambda own: HostCall(_items, own, sequence), problem), Breakdown()
    for name, item in call(sequence).items() if call.outputs else ():
        values = np.maximum(item.values, 0) if name in problem.constraints else np.asarray(item.values)
        stops, lists = _shares(space, rows, item, values)
        if stops is not None:
            breakdown.stops[name] = stops
        if name in (*problem.objectives, *problem.constraints) or isinstance(item, ByList):
            breakdown.lists[name] = lists
        if isinstance(item, ByNode) and name in problem.constraints:
            breakdown.absent[name] = np.where(is_out, values[: len(is_out)], 0)
    return breakdown


def _items(problem: BaseProblem, sequence: Array) -> dict[str, Itemised]:
    return itemised_values(problem, sequence)[1]


def _shares(
    space: Space, rows: Rows, item: Itemised, values: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray]:
    """Of each stop, and of each list. What stands at a separator or in the padding belongs to the list."""
    owners, sizes = owners_in(rows), np.array(list(map(len, rows)))
    if isinstance(item, ByList):
        return None, values
    if isinstance(item, ByNode):
        nodes = nodes_in(space, rows)
        firsts = np.unique(nodes, return_index=True)[1]
        return values[nodes], _sums(values[nodes[firsts]], owners[firsts], len(rows))
    if isinstance(item, ByPosition):
        numbers = np.searchsorted(np.cumsum(sizes + 1)[:-1], np.arange(len(values)), side="right")
        return values[np.arange(len(owners)) + owners], _sums(values, numbers, len(rows))
    return values[owners, np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]], values.sum(axis=1)


def _sums(values: np.ndarray, owners: Int[np.ndarray, "k"], lists: int) -> Shaped[np.ndarray, "lists"]:
    sums = np.zeros(lists, np.promote_types(values.dtype, np.int64))
    np.add.at(sums, owners, values)
    return sums


def _walked(problem: ScoresLists, sequence: Array) -> tuple[dict[str, Array], ...]:
    """The columns by position, the totals, the costs of absence, and the first states."""
    space, tally, numbers = problem.space, Tally(problem, types_of(problem)), iota(list_count(problem.space))
    separator, like = space.nodes - 1 if space.lists else PAD, problem.start(numbers[0])

    def step(now: tuple[Array, Any], gene: Array) -> tuple[tuple[Array, Any], Any]:
        number, is_stop = now[0], (gene != PAD) & (gene != separator)
        state, scores = tally.step(number, now[1], jnp.where(is_stop, gene, 0))
        following = jnp.minimum(number + (gene == separator), len(numbers) - 1)
        return (following, either(is_stop, state, tally.start(following)[0])), (state, scores)

    states, scores = lax.scan(step, (numbers[0], tally.start(numbers[0])[0]), sequence)[1]
    zeros = {name: jnp.zeros(len(numbers), one.dtype) for name, one in tally.types.totals.items()}
    totals = totals_along(space, sequence, tally.start, tally.visit, tally.finish, zeros)
    declared = [*problem.objectives, *problem.constraints]
    in_order = partial(sorted, key=lambda pair: [*declared, pair[0]].index(pair[0]))
    columns = [
        (f"{name} (state)" if name in {*declared, *totals} else name, one)
        for name, one in _columns(states, like)
    ]
    return (
        OrderedDict([*columns, *in_order(scores.items())]),
        OrderedDict(in_order(totals.items())),
        left_out(problem),
        dict(_columns(jax.vmap(tally.start)(numbers)[0], like)),
    )


def _columns(states: Any, like: Any) -> list[tuple[str, Array]]:
    """One for each number of a state, in the order in which `start` names its parts."""
    found = []
    for path, leaf in jax.tree.flatten_with_path(states)[0]:
        keys = [getattr(key, "key", getattr(key, "name", getattr(key, "idx", None))) for key in path]
        prefix = [] if keys and isinstance(keys[0], str) else ["state"]
        rank = list(like).index(keys[0]) if isinstance(like, Mapping) else 0
        found += [
            (rank, "_".join(map(str, [*prefix, *keys, *index])), leaf[:, *index])
            for index in np.ndindex(leaf.shape[1:])
        ]
    return [(name, column) for _, name, column in sorted(found, key=lambda one: one[0])]


def add_what_lists_tell(breakdown: Breakdown, scorer: Scorer, rows: Rows) -> None:
    """For the scores that it lacks. A stop adds what its list, if it ended there, would score more."""
    sizes, owners, numbers = np.array(list(map(len, rows))), owners_in(rows), np.arange(len(rows))
    has_stops = (sizes.astype(float) ** 2).sum() <= _MOST_STEPS
    lengths = np.concatenate([np.arange(1, size + 1) for size in sizes]) if has_stops else np.zeros(0, int)
    changes = Changes.cutting(np.hstack([0, numbers, owners[: len(lengths)]]), np.hstack([0, sizes, lengths]))
    scores = scorer(rows, changes, alone=True)
    totals, so_far = np.split(scores[1:] - scores[:1], [len(rows)])
    steps = so_far - np.where(lengths[:, None] > 1, np.roll(so_far, 1, axis=0), 0)
    is_out = ~np.isin(np.arange(len(scorer.absences)), nodes_in(scorer.space, rows))
    for at, name in enumerate(scorer.names):
        if name not in breakdown.lists:
            breakdown.lists[name] = tidy(totals[:, at])
            breakdown.stops |= {name: tidy(steps[:, at])} if has_stops else {}
            breakdown.absent[name] = tidy(np.where(is_out, scorer.absences[:, at], 0))


def tidy(values: np.ndarray) -> np.ndarray:
    """Without the noise of a difference, and whole if all are."""
    largest = abs(values).max(initial=0)
    if not 0 < largest < 2**53:
        return values if largest else values.astype(np.int64)
    values = values.round(max(_DIGITS - int(np.log10(largest)) - 1, 0))
    return values.astype(np.int64) if (values == values.round()).all() else values
