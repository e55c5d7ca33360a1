"""Makes a plan of an earlier instance fit today's, with each new node at its cheapest place."""

import math
import time
from collections.abc import Mapping
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxperm._model._problem import BaseProblem
from jaxperm._model._result import Result, Solution
from jaxperm._model._space import Space, bounds_of, list_count, node_count
from jaxperm._model._validation import given_sequence, initial_items
from jaxperm._plans._listing import Match, Names, Rows, enumerated, matched, nodes_in, rows_in, sequence_of
from jaxperm._plans._opening import has_a_code_of_its_own, is_a_table, opened, own_plan
from jaxperm._plans._places import best_of, carry_out, companions, offers_for, places_for, without
from jaxperm._plans._scorers import Scorer, in_lists
from jaxperm._precision._samples import Nodes
from jaxperm._support._errors import InputError, located
from jaxperm._support._text import counted
from jaxperm.kernels import on_host

# Insertions may take so many seconds of the time limit, or half of it if that is more. A few are always made.
_SECONDS, _SURE_INSERTIONS = 5.0, 16


def insertion_deadline(started: float, limit: float | None) -> float:
    """A time of `perf_counter`. A limit of 0 only asks to compile."""
    return started + max(min(limit, _SECONDS), limit / 2) if limit else math.inf


class Starts:
    """Turns the plans that a user wants to start from into sequences."""

    def __init__(self, problem: BaseProblem, deadline: float = math.inf) -> None:
        self._problem, self._deadline, self._completer = problem, deadline, Completer(problem, deadline)
        self.notes: list[str] = []
        """On what had to be changed."""

    def of_all(self, initial: Any) -> list[Nodes]:
        items = [initial] if is_a_table(initial) else initial_items(initial)
        sequences = [self.of(f"initial[{at}]", given) for at, given in enumerate(items)]
        is_a_plan = bool(items) and isinstance(items[0], Result | Solution | Mapping)
        return sequences + (self._fuller(sequences[0]) if is_a_plan and not self.notes else [])

    @on_host()
    def _fuller(self, sequence: Nodes) -> list[Nodes]:
        """A plan whose new nodes are all optional fits as it is, but may gain from them."""
        problem, space = self._problem, self._problem.space
        if not (space.lists and problem.takes_general_operators) or has_a_code_of_its_own(problem):
            return []
        fuller = sequence_of(space, self._completer.completed(rows_in(space, sequence)))
        return [fuller] if len(fuller) > len(sequence) else []

    @on_host()
    def of(self, what: str, given: Any) -> Nodes:
        problem = self._problem
        if is_a_table(given) and has_a_code_of_its_own(problem):
            given = own_plan(problem, given)
        refusal = InputError(f"{what}: this plan has no stops")
        if not is_a_table(given):
            try:
                return given_sequence(what, problem, given)
            except InputError as error:
                # Bare numbers say nothing of which nodes they stood for.
                if not isinstance(given, Result | Solution | Mapping):
                    raise
                refusal = error
        with located(f"{what} is not a sequence of this problem"):
            found = opened(problem, given, is_earlier=True)
            match = found and matched(found.problem.space, found.listing)
        if not (found and match and any(match.rows)):
            raise refusal
        own, space = found.problem, found.problem.space
        kept = conforming(space, match.rows)
        completer = self._completer if own is problem else Completer(own, self._deadline)
        rows = completer.completed(kept)
        notes = [*changes_to(space, match, kept, rows), *completer.notes]
        self.notes += [note for note in notes if note not in self.notes]
        sequence = sequence_of(space, rows)
        return sequence if own is problem else problem._sequence_of(own.decode(sequence))


def changes_to(space: Space, match: Match, kept: Rows, rows: Rows) -> list[str]:
    """In words. Takes the rows that keep today's rules, and those with the new nodes."""
    labels, old = Names.of_nodes(space).labels, _counts(space, kept)
    groups = {
        ("node", "of the earlier plan not found"): match.gone,
        ("list", "of the earlier plan not found"): match.lost_lists,
        ("node", "taken off to keep the rules"): [
            labels[at] for at in np.flatnonzero(_counts(space, match.rows) > old)
        ],
        ("node", "put in"): [labels[at] for at in np.flatnonzero(_counts(space, rows) > old)],
    }
    return [
        f"{counted(len(own), noun)} {fate}: {enumerated(own)}" for (noun, fate), own in groups.items() if own
    ]


def conforming(space: Space, rows: Rows) -> Rows:
    """Without the stops that break a rule of the space, and with its ends."""
    upper, rules, kept = bounds_of(space)[1], space.rules, list[list[int]]()
    room = space.max_length - list_count(space) + 1
    for number, row in enumerate(rows):
        row = [gene for gene in row if upper[gene % space.nodes]]
        if rules:
            nodes = np.array(row, int) % space.nodes
            row = [gene for gene, fits in zip(row, rules.fitting(nodes, number), strict=True) if fits]
        kept.append(row)
    if space.ends != (None, None):
        kept = [_with_ends(space, kept[0])]
    lower = bounds_of(space)[0]
    while sum(map(len, kept)) + np.maximum(lower - _counts(space, kept), 0)[: node_count(space)].sum() > room:
        kept = without(space, kept, int(np.flatnonzero(_counts(space, kept) > lower)[-1]))
    return kept


def _with_ends(space: Space, row: list[int]) -> list[int]:
    ends: list[list[int]] = []
    for end, at in zip(space.ends, (0, -1), strict=True):
        ends.append([] if end is None else [row.pop(at) if row and row[at] % space.nodes == end else end])
    spare, inner = bounds_of(space)[1] - _counts(space, ends), []
    for gene in row:
        spare[gene % space.nodes] -= 1
        inner += [gene] if spare[gene % space.nodes] >= 0 else []
    return [*ends[0], *inner, *ends[1]]


class Completer:
    def __init__(self, problem: BaseProblem, deadline: float, space: Space | None = None) -> None:
        """The `space` has the rules, if the problem's own is a looser one."""
        self.problem, self._space = problem, space or problem.space
        self._deadline, self._insertions = deadline, 0
        self.notes: list[str] = []

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self.problem, in_lists(self.problem, may_look=bool(self._space.lists)), self._space)

    def completed(self, rows: Rows) -> Rows:
        """Takes rows that keep the rules. Nodes go in by their numbers, optional ones only if they pay.

        Once the time is up, each that is required only goes to the end of a short list.
        """
        space, rows = self._space, [list(row) for row in rows]
        required, optional = _lacking(space, rows)
        # `evaluate` may only know whole plans, so each node then waits somewhere for its turn.
        waits = bool(required) and self._has_time() and self._scorer.lists is None
        for node in required if waits else ():
            _park(space, rows, node)
        for node in required:
            rows = without(space, rows, node) if waits else rows
            if self._has_time() and len((offers := offers_for(self._scorer, rows, node)).rises):
                carry_out(rows, offers.changes, best_of(offers.standings))
            else:
                _park(space, rows, node)
        for node in takewhile(lambda _: self._has_time(), optional):
            offers = offers_for(self._scorer, rows, node)
            if len(offers.rises) and offers.gains(best := best_of(offers.standings)):
                carry_out(rows, offers.changes, best)
        return rows

    def _has_time(self) -> bool:
        self._insertions += 1
        if self._insertions > _SURE_INSERTIONS and time.perf_counter() > self._deadline:
            self.notes = ["the time was too short to try every place for each node that the plan lacked"]
        return not self.notes


def _lacking(space: Space, rows: Rows) -> tuple[list[int], list[int]]:
    """The nodes that must go in, and those that may. The first of a pair stands for both."""
    lower, upper, counts = (one[: node_count(space)] for one in (*bounds_of(space), _counts(space, rows)))
    firsts = np.array([companions(space, node)[0] == node for node in range(len(counts))])
    required = np.repeat(np.arange(len(counts)), np.maximum(lower - counts, 0) * firsts).tolist()
    spare = np.repeat(np.arange(len(counts)), (upper - np.maximum(lower, counts)).clip(0) * firsts).tolist()
    shortfall = max(space.min_length - (list_count(space) - 1) - counts.sum() - len(required), 0)
    return required + spare[:shortfall], sorted(set(spare[shortfall:]))


def _park(space: Space, rows: Rows, node: int) -> None:
    changes = places_for(space, rows, node)
    if not len(changes.numbers):
        raise InputError(f"the rules leave no place for node {Names.of_nodes(space).labels[node]!r}")
    carry_out(rows, changes, int(np.lexsort((-changes.places[:, 0], changes.sizes))[0]))


def _counts(space: Space, rows: Rows) -> Int[np.ndarray, "nodes"]:
    return np.bincount(nodes_in(space, rows), minlength=space.nodes)
