"""What the workers do: the paper's repairs and local search, and a search of one stretch of time."""

import zlib
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
from jaxtyping import Int

from jaxperm import Solver

from ._models import Model
from ._plans import driven, sequence_of
from ._tables import FAR

if TYPE_CHECKING:
    from ._problem import Assets

Sequence = Int[np.ndarray, "length"]
_PAPER_SEARCH_SHARE, _PAPER_GAP = 0.05, 0.05
_FREED_ASSETS = 12


def _luck(sequence: Sequence) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(sequence.tobytes()))


def _most_value(problem: "Assets", model: Model, *more: Any) -> cp.Problem:
    """And for that the least deviation."""
    aim = cp.Maximize(model.worth(problem._tables.is_old.size + 1, -1))
    return cp.Problem(aim, [*model.constraints, *more])


def _subroutes(
    problem: "Assets", sequence: Sequence, solve: Solver, drops_whole_assets: bool
) -> Sequence | None:
    tables = problem._tables
    distinct = (
        dict.fromkeys(route.tolist()) for route in driven(problem._padded, problem._width, sequence)[0]
    )
    routes = sequence_of(tables, problem._width, map(list, distinct)).reshape(tables.vehicles, -1)
    model = Model(tables, (routes[None] == np.arange(tables.nowhere)[:, None, None]).any(axis=2))
    if model.is_empty:
        return None
    model.keep_order(routes, drops_whole_assets)
    return sequence_of(tables, problem._width, model.routes()) if solve(_most_value(problem, model)) else None


def drop_assets(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _subroutes(problem, sequence, solve, drops_whole_assets=True)


def drop_visits(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _subroutes(problem, sequence, solve, drops_whole_assets=False)


def _bettered(
    problem: "Assets", sequence: Sequence, solve: Solver, freed: int, gap: float
) -> Sequence | None:
    """More value at no more deviation. Only the assets nearest to a random time may get other teams."""
    tables, luck = problem._tables, _luck(sequence)
    routes, timetable = driven(problem._padded, problem._width, sequence)
    kept = np.where(timetable.turns < FAR, routes, tables.nowhere)
    allowed = (kept[None] == np.arange(tables.nowhere)[:, None, None]).any(axis=2)
    times = tables.opens[:-1] + luck.normal(0, tables.usual_gap / 2, tables.nowhere)
    allowed[np.argsort(np.abs(times - luck.choice(times)))[:freed]] = True
    model = Model(tables, allowed)
    if model.is_empty:
        return None
    model.choose_order()
    limits = [model.worth(0, 1) <= timetable.deviation] * ("deviation" in problem.searched)
    # CVXPY starts a solver from the last solution of the same problem, so that is first pinned to the plan.
    pinned = cp.Parameter(value=1)
    is_planned = (kept[model.vehicles] == model.assets[:, None]).any(axis=1)
    milp = _most_value(
        problem, model, model.visits >= pinned * is_planned, model.visits <= is_planned + 1 - pinned, *limits
    )
    solve(milp)
    pinned.value = 0
    is_better = solve(milp, gap=gap) and model.worth(1, 0).value > timetable.value + 0.5
    return sequence_of(tables, problem._width, model.routes()) if is_better else None


def local_search(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _bettered(problem, sequence, solve, problem._tables.nowhere, _PAPER_GAP)


def stretch_search(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _bettered(problem, sequence, solve, _FREED_ASSETS, 0)


def as_published(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    repaired = drop_visits(problem, sequence, solve)
    searches = _luck(sequence).random() < _PAPER_SEARCH_SHARE
    better = local_search(problem, sequence if repaired is None else repaired, solve) if searches else None
    return repaired if better is None else better
