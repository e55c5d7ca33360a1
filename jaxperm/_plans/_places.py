"""Every place that the rules of a space allow for a node, and what it would change there."""

from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxperm._model._space import Space, list_count
from jaxperm._plans._listing import Rows, nodes_in
from jaxperm._plans._scorers import Changes, Scorer

# The two of a pair are tried in all places of a list up to this long, and otherwise nearly side by side.
_LONGEST_FOR_PAIRS, _WIDEST_GAP = 128, 8


class Offers(NamedTuple):
    changes: Changes
    rises: Float[np.ndarray, "k S"]
    """Of each objective and constraint."""
    standings: Float[np.ndarray, "k 1+M"]
    """The violation, and then the searched objectives. Lower is better."""
    before: Float[np.ndarray, "1+M"]

    def gains(self, at: int) -> bool:
        return tuple(self.standings[at]) < tuple(self.before)


def companions(space: Space, node: int) -> list[int]:
    """The node, or the two of its pair."""
    partners = space.rules.partners if space.rules else None
    return [node] if partners is None else list(dict.fromkeys(partners[:, node].tolist()))


def places_for(space: Space, rows: Rows, node: int) -> Changes:
    """With any partner, and in every mode."""
    nodes, rules = companions(space, node), space.rules
    is_full = sum(map(len, rows)) + len(nodes) > space.max_length - list_count(space) + 1
    found = [np.zeros((0, 3), int)]
    for number, row in enumerate([] if is_full else rows):
        if not rules or rules.may_join is None or rules.may_join[node, number]:
            places = _places_in(space, row, nodes)
            found.append(np.column_stack([np.full(len(places), number), places]))
    modes = product(*(range(space.modes[one] if space.modes else 1) for one in nodes))
    genes = np.array([np.resize(np.array(nodes) + space.nodes * np.array(own), 2) for own in modes])
    table = np.repeat(np.concatenate(found), len(genes), axis=0)
    sizes = np.array(list(map(len, rows)))[table[:, 0]] + len(nodes)
    return Changes(table[:, 0], sizes, table[:, 1:], np.resize(genes, (len(table), 2)))


def _places_in(space: Space, row: list[int], nodes: list[int]) -> Int[np.ndarray, "k 2"]:
    first, *second = (_allowed_range(space, row, node) for node in nodes)
    if not second:
        return np.column_stack([first, np.full(len(first), len(row) + 1)])
    gaps = np.arange(len(row) + 1 if len(row) <= _LONGEST_FOR_PAIRS else _WIDEST_GAP)
    seconds = np.maximum(first, second[0].min(initial=len(row)))[:, None] + gaps[None]
    pairs = np.column_stack([np.repeat(first, len(gaps)), seconds.ravel() + 1])
    return pairs[np.isin(seconds.ravel(), second[0])]


def _allowed_range(space: Space, row: list[int], node: int) -> Int[np.ndarray, "k"]:
    """The stops that it may come before, by their places. One more stands for the end."""
    first, last = int(space.ends[0] is not None), len(row) - (space.ends[1] is not None)
    if space.rules and space.rules.precedences and space.rules.bounds is not None:
        nodes = nodes_in(space, [row])
        earlier, later = (np.flatnonzero(np.isin(nodes, side[node])) for side in space.rules.bounds)
        first, last = earlier.max(initial=first - 1) + 1, later.min(initial=last)
    return np.arange(first, last + 1)


def offers_for(scorer: Scorer, rows: Rows, node: int) -> Offers:
    """Takes a plan that lacks the node. The scorer may need it to be whole but for that."""
    problem, changes = scorer.problem, places_for(scorer.space, rows, node)
    unchanged = Changes.cutting([0], [len(rows[0])])
    scores = scorer(rows, Changes(*map(np.concatenate, zip(changes, unchanged, strict=True))))
    scores[:-1] -= scorer.absences[companions(scorer.space, node)].sum(axis=0)[None]
    objectives = [
        scores[:, scorer.names.index(name)] * (1 if way == "min" else -1)
        for name, way in problem.searched.items()
    ]
    standings = np.column_stack([scores[:, len(problem.objectives) :].sum(axis=1), *objectives])
    return Offers(changes, scores[:-1] - scores[-1:], standings[:-1], standings[-1])


def best_of(keys: Float[np.ndarray, "k 1+M"]) -> int:
    return int(np.lexsort(keys.T[::-1])[0])


def carry_out(rows: Rows, changes: Changes, at: int) -> None:
    for place, gene in zip(changes.places[at].tolist(), changes.genes[at].tolist(), strict=True):
        if place < changes.sizes[at]:
            rows[changes.numbers[at]].insert(place, gene)


def without(space: Space, rows: Rows, node: int) -> Rows:
    """Its last occurrence goes, with any partner."""
    rows = [list(row) for row in rows]
    for one in companions(space, node):
        places = [(row, at) for row in rows for at, gene in enumerate(row) if gene % space.nodes == one]
        for row, at in places[-1:]:
            del row[at]
    return rows
