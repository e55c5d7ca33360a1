"""Recognises lists in a space that has none: a depot that recurs, or copies of one, may separate them."""

import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._separators import Separators
from jaxperm._model._space import Space, bounds_of, stop_limits
from jaxperm._recognisers import _lists
from jaxperm._recognisers._finding import Finding
from jaxperm._structure._trials import Trials

_SAMPLES = 16


def recurring_depot(space: Space) -> Separators | None:
    """The only node that may occur more than once."""
    upper = bounds_of(space)[1]
    nodes = np.flatnonzero(upper > 1).tolist()
    if len(nodes) != 1 or space.lists or space.modes or space.rules:
        return None
    has_lists = {*space.ends} <= {None, nodes[0]} and upper[nodes[0]] > space.ends.count(nodes[0])
    return Separators(nodes[0], 1) if has_lists and not stop_limits(space) else None


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    """Copies of a depot are the first or the last nodes of a permutation, and can stand for one another."""
    space = trials.problem.space
    if not (
        trials.seeks_lists
        and space.is_permutation
        and evaluator.unexplained
        and _lists.is_long(trials.problem)
    ):
        return None
    for nodes in (np.arange(space.nodes)[::-1], np.arange(space.nodes)):
        copies = nodes[: _copies(trials, nodes)]
        if len(copies) > 1 and _separate(trials, copies):
            return _lists.recognised(trials.problem, Separators(int(copies.min()), len(copies)))
    return None


def _copies(trials: Trials, nodes: np.ndarray) -> int:
    """How many of the first of these nodes are alike, by bisection. Most nodes must be stops."""
    alike, unlike = 1, len(nodes) // 2 + 1
    while unlike - alike > 1:
        tried = 2 if alike == 1 else (alike + unlike) // 2
        alike, unlike = (tried, unlike) if _are_alike(trials, nodes[0], nodes[tried - 1]) else (alike, tried)
    return alike


def _are_alike(trials: Trials, one: int, other: int) -> bool:
    rows = trials.near.rows[:_SAMPLES]
    return _keeps_the_scores(trials, np.where(rows == one, other, np.where(rows == other, one, rows)))


def _separate(trials: Trials, copies: np.ndarray) -> bool:
    """Whether the first two lists can trade places. Nodes that are merely alike would not allow that."""
    rows = []
    for row in trials.near.rows[:_SAMPLES]:
        first, second = np.flatnonzero(np.isin(row, copies))[:2]
        rows.append(np.concatenate([row[first + 1 : second + 1], row[: first + 1], row[second + 1 :]]))
    return _keeps_the_scores(trials, np.array(rows))


def _keeps_the_scores(trials: Trials, rows: np.ndarray) -> bool:
    pairs = zip(trials.probe(rows.astype(np.int32)), trials.near.values, strict=True)
    return all(np.allclose(new[:, 0], old[:_SAMPLES, 0], rtol=1e-6) for new, old in pairs)
