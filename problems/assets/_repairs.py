"""What the workers do: the paper's repairs and local search, and a search of one stretch of time."""

import zlib
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
from jaxtyping import Bool, Int

from jaxperm import Solver

from ._models import Model
from ._plans import driven, sequence_of
from ._simulation import Timetable
from ._tables import FAR, Tables

if TYPE_CHECKING:
    from ._problem import Assets

Sequence = Int[np.ndarray, "length"]
Visits = Bool[np.ndarray, "n V"]
_PAPER_SEARCH_SHARE, _PAPER_GAP = 0.05, 0.05
_FREED_ASSETS = 12
# Assets that are far apart in time seldom clash, so more of them make a MILP that is as easy.
_PIECE_BY_TIME, _PIECE_BY_LOT = 8, 12
_PIECE_SECONDS, _PATIENCE = 0.5, 2


def _luck(sequence: Sequence) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(sequence.tobytes()))


def _most_value(problem: "Assets", model: Model, *more: Any) -> cp.Problem:
    """And for that the least deviation."""
    aim = cp.Maximize(model.worth(problem._tables.is_old.size + 1, -1))
    return cp.Problem(aim, [*model.constraints, *more])


def _visits_on(routes: Int[np.ndarray, "V width"], tables: Tables) -> Visits:
    return (routes[None] == np.arange(tables.nowhere)[:, None, None]).any(axis=2)


def _subroutes(
    problem: "Assets", sequence: Sequence, solve: Solver, drops_whole_assets: bool
) -> Sequence | None:
    tables = problem._tables
    distinct = (
        dict.fromkeys(route.tolist()) for route in driven(problem._padded, problem._width, sequence)[0]
    )
    routes = sequence_of(tables, problem._width, map(list, distinct)).reshape(tables.vehicles, -1)
    model = Model(tables, _visits_on(routes, tables))
    if model.is_empty:
        return None
    model.keep_order(routes, drops_whole_assets)
    return sequence_of(tables, problem._width, model.routes()) if solve(_most_value(problem, model)) else None


def drop_assets(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _subroutes(problem, sequence, solve, drops_whole_assets=True)


def drop_visits(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _subroutes(problem, sequence, solve, drops_whole_assets=False)


def _visits(problem: "Assets", sequence: Sequence) -> tuple[Visits, Timetable]:
    """Those that protect an asset."""
    tables = problem._tables
    routes, timetable = driven(problem._padded, problem._width, sequence)
    return _visits_on(np.where(timetable.turns < FAR, routes, tables.nowhere), tables), timetable


def _stretch(tables: Tables, luck: np.random.Generator, size: int) -> Int[np.ndarray, "size"]:
    """The assets nearest to a random time."""
    times = tables.opens[:-1] + luck.normal(0, tables.usual_gap / 2, tables.nowhere)
    return np.argsort(np.abs(times - luck.choice(times)))[:size]


def _replanned(
    problem: "Assets",
    solve: Solver,
    planned: Visits,
    freed: Int[np.ndarray, "k"],
    most_deviation: int,
    keeps_others: bool = False,
    **limits: float,
) -> Sequence | None:
    """The most value, if only the freed assets may get other teams."""
    tables, is_freed = problem._tables, np.isin(np.arange(len(planned)), freed)
    model = Model(tables, planned | is_freed[:, None])
    if model.is_empty:
        return None
    model.choose_order()
    is_planned = planned[model.assets, model.vehicles]
    stays = is_planned & ~is_freed[model.assets] & keeps_others
    # CVXPY starts a solver from the last solution of the same problem, so that is first pinned to the plan.
    pinned = cp.Parameter(value=1)
    milp = _most_value(
        problem,
        model,
        model.visits >= stays + pinned * (is_planned & ~stays),
        model.visits <= is_planned + 1 - pinned,
        *([model.worth(0, 1) <= most_deviation] if "deviation" in problem.searched else []),
    )
    solve(milp)
    pinned.value = 0
    return sequence_of(tables, problem._width, model.routes()) if solve(milp, **limits) else None


def _bettered(problem: "Assets", sequence: Sequence, solve: Solver, size: int, gap: float) -> Sequence | None:
    """More value at no more deviation."""
    planned, timetable = _visits(problem, sequence)
    freed = _stretch(problem._tables, _luck(sequence), size)
    answer = _replanned(problem, solve, planned, freed, int(timetable.deviation), gap=gap)
    return answer if answer is not None and _visits(problem, answer)[1].value > timetable.value else None


def local_search(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _bettered(problem, sequence, solve, problem._tables.nowhere, _PAPER_GAP)


def stretch_search(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    return _bettered(problem, sequence, solve, _FREED_ASSETS, 0)


def piecewise_search(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    """The MILP of `local_search`, a few assets at a time. On the whole of a large one HiGHS finds nothing."""
    tables, luck, better = problem._tables, _luck(sequence), None
    planned, best = _visits(problem, sequence)
    # The paper's repair takes unprotected assets off their old routes, so the limit counts those visits too.
    limit, in_vain = int((planned != tables.is_old[:-1]).sum()), 0
    while solve.seconds_left > _PIECE_SECONDS / 2 and in_vain < _PATIENCE * tables.nowhere / _PIECE_BY_TIME:
        in_vain += 1
        by_time, by_lot = _stretch(tables, luck, _PIECE_BY_TIME), luck.permutation(tables.nowhere)
        freed = by_time if in_vain % 2 else by_lot[:_PIECE_BY_LOT]
        answer = _replanned(problem, solve, planned, freed, limit, keeps_others=True, seconds=_PIECE_SECONDS)
        if answer is None:
            continue
        visits, timetable = _visits(problem, answer)
        new, old = ((one.value, -one.deviation) for one in (timetable, best))
        if new >= old:
            planned, best = visits, timetable
        if new > old:
            better, in_vain = answer, 0
    return better


def as_published(problem: "Assets", sequence: Sequence, solve: Solver) -> Sequence | None:
    repaired = drop_visits(problem, sequence, solve)
    searches = _luck(sequence).random() < _PAPER_SEARCH_SHARE
    better = local_search(problem, sequence if repaired is None else repaired, solve) if searches else None
    return repaired if better is None else better
