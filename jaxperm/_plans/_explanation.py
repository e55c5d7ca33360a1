"""A plan as tables, with the reasons for its scores and its faults."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxperm._compiling._identity import data_hash
from jaxperm._files.sheets import Sheet, csv_text, frame_of, html_report, sheet_of, workbook_bytes
from jaxperm._files.text import ending_of
from jaxperm._files.writing import write_bytes, write_text
from jaxperm._model._problem import BaseProblem
from jaxperm._model._result import Result, Solution
from jaxperm._model._space import bounds_of, defect, node_count
from jaxperm._model._user_code import evaluated
from jaxperm._model._validation import validate
from jaxperm._plans._breakdown import Breakdown, add_what_lists_tell, by_the_model, padded_sequence
from jaxperm._plans._faults import broken_rules, exceeded
from jaxperm._plans._listing import Names, Rows, enumerated, matched, nodes_in, sequence_of
from jaxperm._plans._obstacles import obstacles
from jaxperm._plans._opening import has_a_code_of_its_own, opened, own_plan
from jaxperm._plans._own_table import place_columns
from jaxperm._plans._score import score
from jaxperm._plans._scorers import InLists, Scorer, at_widest, in_lists
from jaxperm._recognisers._finding import UNREADABLE
from jaxperm._support._backend import require_own_process
from jaxperm._support._errors import InputError, ProblemError
from jaxperm._support._text import named_numbers, printable
from jaxperm._support._types import AnyPath
from jaxperm._tracing._host_call import HostCall
from jaxperm.kernels import on_host

if TYPE_CHECKING:
    from pandas import DataFrame


class Explanation:
    """What `explain` gives. Each part is worked out when it is first read."""

    @cached_property
    def scores(self) -> dict[str, Any]:
        """By name."""
        raise NotImplementedError

    @cached_property
    def faults(self) -> tuple[str, ...]:
        """Where the plan breaks a rule or a constraint, by label."""
        raise NotImplementedError

    @property
    def feasible(self) -> bool:
        return not self.faults

    @property
    def stops(self) -> "DataFrame":
        """A row for each stop: its place, what the model computes there, and what it adds to each score."""
        return frame_of(self._stops)

    @property
    def lists(self) -> "DataFrame":
        """A row for each list: its number of stops, and what it adds to each score."""
        return frame_of(self._lists)

    @property
    def unplaced(self) -> "DataFrame":
        """A row for each node that is left out, or breaks a constraint wherever it goes, with the reason."""
        return frame_of(self._unplaced)

    def save(self, path: AnyPath) -> None:
        """Writes the stops if `path` ends in .csv, or all tables if it ends in .xlsx."""
        path = Path(path)
        if ending_of(path) == ".csv":
            write_text(path, csv_text(self._stops))
        elif path.suffix.lower() == ".xlsx":
            write_bytes(path, workbook_bytes(self._sheets))
        else:
            raise InputError(f"{path}: the tables of a plan are saved as .csv or .xlsx")

    @cached_property
    def _stops(self) -> Sheet:
        raise NotImplementedError

    @cached_property
    def _lists(self) -> Sheet:
        raise NotImplementedError

    @cached_property
    def _unplaced(self) -> Sheet:
        raise NotImplementedError

    @property
    def _sheets(self) -> dict[str, Sheet]:
        raise NotImplementedError

    def _heading(self) -> str:
        return f"{'feasible' if self.feasible else 'not feasible'}: {named_numbers(self.scores)}"

    def __repr__(self) -> str:
        return "\n  ".join([self._heading(), *map(printable, self.faults)])

    def _repr_html_(self) -> str:
        return html_report(self._heading(), self.faults, self._stops)


class OfLists(Explanation):
    """Of a problem whose plans are lists of its nodes, or one such list."""

    def __init__(
        self, problem: BaseProblem, rows: Rows, lists: InLists | None = None, may_look: bool = True
    ) -> None:
        """Takes any lists that are known. Otherwise it may look for them in `evaluate`."""
        self.problem, self.rows, self._known, self._may_look = problem, rows, lists, may_look
        self._sequence = sequence_of(problem.space, rows)
        self._is_whole = not defect(problem.space, self._sequence)
        if len(self._sequence) > problem.space.max_length:
            raise InputError(f"this plan cannot be scored: {defect(problem.space, self._sequence)}")

    @cached_property
    def _scorer(self) -> Scorer:
        with on_host():
            return Scorer(self.problem, self._known or in_lists(self.problem, self._may_look))

    @cached_property
    def _verdict(self) -> Any:
        return self.problem.check(self.problem.decode(self._sequence)) if self._is_whole else None

    @cached_property
    def scores(self) -> dict[str, Any]:
        problem, sequence = self.problem, padded_sequence(self.problem.space, self.rows)
        if self._is_whole:
            numbers = Solution(True, {}, {}, sequence=tuple(self._sequence.tolist()))
            scores = score(problem, numbers if len(self._sequence) else [])
            return scores | (dict(self._verdict.objectives) if self._verdict else {})
        self._require_scorable()
        with on_host():
            values = at_widest(lambda own: HostCall(evaluated, own, sequence), problem)(sequence)
        return {name: values[name].item() for name in (*problem.objectives, *problem.constraints)}

    def _require_scorable(self) -> None:
        """An `evaluate` that has never seen padding cannot be trusted with it."""
        space = self.problem.space
        if len(self._sequence) < max(bounds_of(space)[0].sum(), space.min_length) and not self._scorer.lists:
            raise InputError(f"`evaluate` cannot score this plan: {broken_rules(space, self.rows)[0]}")

    @cached_property
    def breakdown(self) -> Breakdown:
        self._require_scorable()
        with on_host():
            breakdown = by_the_model(self.problem, self.rows)
            names = {*self.problem.objectives, *self.problem.constraints}
            if not (breakdown.origins or names <= set(breakdown.lists)) and self._scorer.lists:
                add_what_lists_tell(breakdown, self._scorer, self.rows)
        return breakdown

    @cached_property
    def faults(self) -> tuple[str, ...]:
        problem, scores = self.problem, self.scores
        if self._verdict:
            return tuple(self._verdict.faults)
        is_exceeded = any(not scores[name] <= 0 for name in problem.constraints)
        return (
            *broken_rules(problem.space, self.rows),
            *(exceeded(problem, self.rows, scores, self.breakdown) if is_exceeded else ()),
            *(
                f"{name} is NaN or infinite"
                for name in problem.searched
                if not np.isfinite(float(scores[name]))
            ),
        )

    @property
    def coordinates(self) -> np.ndarray | None:
        """Of each node, and then of any depots."""
        points = np.asarray(getattr(self.problem, "coordinates", ()))
        fits = points.shape[1:] == (2,) and points.dtype.kind in "iuf"
        return points if fits and len(points) >= node_count(self.problem.space) else None

    @cached_property
    def _stops(self) -> Sheet:
        columns: dict[str, Any] = place_columns(self.problem, self.rows)
        columns |= {
            f"{name} (model)" if name in columns else name: one for name, one in self.breakdown.stops.items()
        }
        if (points := self.coordinates) is not None and columns.keys().isdisjoint("xy"):
            columns |= dict(zip("xy", points[nodes_in(self.problem.space, self.rows)].T, strict=True))
        return sheet_of(columns)

    @cached_property
    def _lists(self) -> Sheet:
        columns = {"list": Names.of_lists(self.problem.space).labels, "stops": list(map(len, self.rows))}
        own = {
            f"{name} (model)" if name in columns else name: one for name, one in self.breakdown.lists.items()
        }
        return sheet_of(columns | own)

    @cached_property
    def _unplaced(self) -> Sheet:
        with on_host():
            return obstacles(self._scorer, self.rows, self.breakdown)

    @property
    def _sheets(self) -> dict[str, Sheet]:
        sheets = {"plan": self._stops} | ({"lists": self._lists} if self.problem.space.lists else {})
        return sheets | ({"unplaced": self._unplaced} if len(self._unplaced) > 1 else {})


class _OfOwnCode(Explanation):
    """Of a problem that has a checker and tables of its own."""

    def __init__(self, problem: BaseProblem, plan: Any) -> None:
        self._problem, self._plan = problem, plan
        if (verdict := problem.check(plan)) is None:
            raise InputError(f"{type(problem).__name__} needs a method `check` to explain its plans")
        self.scores, self.faults = dict(verdict.objectives), tuple(verdict.faults)

    @cached_property
    def _sheets(self) -> dict[str, Sheet]:
        if (sheets := self._problem._sheets(self._plan)) is None:
            raise InputError(f"{type(self._problem).__name__} has no table for its plans")
        return sheets

    @cached_property
    def _stops(self) -> Sheet:
        return next(iter(self._sheets.values()))

    @cached_property
    def _in_lists(self) -> OfLists:
        return _of_lists(self._problem, self._plan)

    @cached_property
    def _lists(self) -> Sheet:
        return [row for row in self._in_lists._lists if row[1]]

    @cached_property
    def _unplaced(self) -> Sheet:
        return self._in_lists._unplaced


def explain(problem: BaseProblem, plan: Any) -> Explanation:
    """Breaks a plan down into what each list and stop adds, and says where it breaks a rule.

    Args:
        problem: An instance of a subclass of `Problem`.
        plan: A `Result`, a `Solution`, a plan as those have it, a dict that gives lists their nodes, or a
            table of stops in a data frame or a file. It may lack nodes and break rules.
    """
    return explained(problem, plan)


def explained(
    problem: BaseProblem, plan: Any, lists: InLists | None = None, may_look: bool = True
) -> Explanation:
    require_own_process()
    validate(problem)
    if has_a_code_of_its_own(problem):
        return _OfOwnCode(problem, own_plan(problem, plan))
    return _of_lists(problem, plan, lists, may_look)


def _of_lists(
    problem: BaseProblem, plan: Any, lists: InLists | None = None, may_look: bool = True
) -> OfLists:
    if (found := opened(problem, plan, is_earlier=False)) is None:
        raise InputError(f"the plans of {type(problem).__name__} are not lists of stops")
    match = matched(found.problem.space, found.listing)
    for kind, strangers in (("node", match.gone), ("list", match.lost_lists)):
        if strangers:
            raise InputError(f"the instance has no {kind} {enumerated(strangers)}")
    return OfLists(found.problem, match.rows, lists, may_look)


def explainable(
    result: Result, problem: BaseProblem, names_faults: bool, lists: InLists | None = None
) -> Result:
    """Lets the result explain its plans, and perhaps names the faults of the best."""
    best, instance = result.best, result.instance["data_sha256"]
    if names_faults and not (best.feasible or problem._overrides("check") or has_a_code_of_its_own(problem)):
        # A plan of another encoding may have no reading in this one, which must not cost the result.
        with suppress(ProblemError, *UNREADABLE):
            explanation = _of_lists(
                problem, best, lists, may_look=lists is None and bool(problem.space.lists)
            )
            if {*explanation.breakdown.lists, *explanation.breakdown.absent} & set(problem.constraints):
                best = replace(best, faults=explanation.faults or best.faults)
    named = replace(result, solutions=(best, *result.solutions[1:]))
    return named._knowing(partial(_as_solved, problem, instance, lists))


def _as_solved(problem: BaseProblem, instance: str, lists: InLists | None, solution: Solution) -> Explanation:
    if data_hash(problem) == instance:
        return explained(problem, solution, lists)
    explanation = explained(problem, solution)
    for name in problem.objectives:
        before, now = solution.objectives[name], explanation.scores[name]
        if explanation.feasible != solution.feasible or (before is not None and not np.isclose(before, now)):
            raise InputError(
                "the problem has changed since it was solved. "
                "To see the plan under today's data, call jaxperm.explain(problem, result)"
            )
    return explanation
