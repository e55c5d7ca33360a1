"""The one place where a search is put together: from a request, the findings, the limits and the devices."""

from dataclasses import replace

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._lists import Lists
from jaxperm._evaluators._tours import is_a_tour
from jaxperm._hardware._batching import Batching
from jaxperm._local_search._improvers import improver_for
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop, UntilSettled
from jaxperm._model._teamwork import Breeding, Division
from jaxperm._support._errors import ProblemError
from jaxperm.algorithms._annealed_population import AnnealedPopulation
from jaxperm.algorithms._aschea import SegregationalReplacement
from jaxperm.algorithms._bred_lists import MOST_ITEMS_BRED, BredLists
from jaxperm.algorithms._bred_population import BredPopulation
from jaxperm.algorithms._divided_lists import DividedLists
from jaxperm.algorithms._division import DividedSequence
from jaxperm.algorithms._front_search import FrontSearch
from jaxperm.algorithms._genetic import Genetic
from jaxperm.algorithms._list_front import ListFront
from jaxperm.algorithms._nsga2 import NonDominatedSorting
from jaxperm.algorithms._on_lists import OnLists
from jaxperm.algorithms._parameters import (
    ASCHEA,
    OPEN,
    Algorithm,
    Annealing,
    Memetic,
    StochasticRanking,
    completed,
    has_local_search,
    in_sweeps,
    may_take_either_form,
)
from jaxperm.algorithms._plain_annealing import as_plain_annealing
from jaxperm.algorithms._search import Method, Search, Survival
from jaxperm.algorithms._stochastic_ranking import StochasticSorting
from jaxperm.algorithms._swept_lists import SweptLists
from jaxperm.algorithms._tour_population import TourPopulation

_SURVIVALS: dict[str, type[Survival]] = {
    ASCHEA.name: SegregationalReplacement,
    StochasticRanking.name: StochasticSorting,
}
_LONGEST_PATIENCE = 2**30


def planned(
    problem: BaseProblem, request: Algorithm, batching: Batching, stop: Stop, evaluator: Evaluator | None
) -> Search:
    """Takes an evaluator if the request `takes_structure`."""
    request = _in_its_form(request, batching)
    survival = survival_for(request)
    method = _memetic_method(problem, request, batching, stop, evaluator, survival)
    if method is None:
        search = genetic(problem, request, batching, crosses=evaluator is not None)
    else:
        search = Search(problem, request, batching, method)
    return _with_usual_settings(search.method.sized(search, stop))


def genetic(problem: BaseProblem, request: Algorithm, batching: Batching, crosses: bool = False) -> Search:
    """A search by the request's own operators, in the sizes that suit the cores."""
    if isinstance(request, Memetic):
        request = as_plain_annealing(problem, request, crosses)
    return _with_usual_settings(Search(problem, request, batching, Genetic(survival_for(request))))


def survival_for(request: Algorithm) -> Survival:
    return _SURVIVALS.get(request.name, NonDominatedSorting)()


def limits_for(search: Search, stop: Stop) -> Stop:
    if not isinstance(stop, UntilSettled):
        return stop
    if stop.stagnation is not None:
        return Stop(**vars(stop))
    return replace(stop, stagnation=int(min(search.method.patience(search), _LONGEST_PATIENCE)))


def takes_structure(problem: BaseProblem, request: Algorithm) -> bool:
    """Whether it pays to examine the problem."""
    is_general = problem.takes_general_operators and not problem._overrides("improve")
    leaves_the_way_open = _leaves_the_way_open(request) and request.temperature is None
    return is_general and leaves_the_way_open and not _teamwork(problem, request)


def can_search_lists(request: Algorithm, batching: Batching) -> bool:
    """Ruin and recreate needs native loops. Under `vmap`, a row that is done might follow links for ever."""
    return batching.native or in_sweeps(_in_its_form(request, batching))


def _in_its_form(request: Algorithm, batching: Batching) -> Algorithm:
    return request._changed(sweeps=not batching.is_on_cpu) if may_take_either_form(request) else request


def _leaves_the_way_open(request: Algorithm) -> bool:
    """A user who names operators or a local search gets just those."""
    has_own = request.crossovers or request.mutations or request.local_search != "improve"
    return isinstance(request, Memetic) and has_local_search(request) and not has_own


def _memetic_method(
    problem: BaseProblem,
    request: Algorithm,
    batching: Batching,
    stop: Stop,
    evaluator: Evaluator | None,
    survival: Survival,
) -> Method | None:
    if teamwork := _teamwork(problem, request):
        breeds = isinstance(teamwork, Breeding) and not _is_in_a_hurry(teamwork, stop)
        return BredPopulation(survival) if breeds else DividedSequence(survival)
    if evaluator is None:
        return None
    if isinstance(evaluator.form, Lists) and can_search_lists(request, batching):
        return _method_for_lists(evaluator.form, request)(survival, evaluator)
    improver = improver_for(evaluator, in_sweeps(request))
    if problem.space.rules and not improver.keeps_rules:
        return None
    # Whole arrays on a CPU are slow to compile and to run, and only neighbour lists make up for that.
    if not (in_sweeps(request) or evaluator.is_native or evaluator.form or evaluator.neighbours is not None):
        return None
    if is_a_tour(problem, evaluator):
        return TourPopulation(survival, evaluator)
    method = FrontSearch if problem._seeks_a_front else AnnealedPopulation
    return method(survival, improver)


def _method_for_lists(form: Lists, request: Algorithm) -> type[OnLists]:
    if form.objectives > 1 and not form.is_ranked:
        return ListFront
    if in_sweeps(request):
        return SweptLists
    return BredLists if len(form.items.nodes) <= MOST_ITEMS_BRED else DividedLists


def _teamwork(problem: BaseProblem, request: Algorithm) -> Division | Breeding | None:
    if not _leaves_the_way_open(request) or getattr(request, "elitist", None) or len(problem.searched) > 1:
        return None
    teamwork = problem.teamwork(in_sweeps(request))
    if not isinstance(teamwork, Division | Breeding | None):
        raise ProblemError(
            f"teamwork must return a jaxperm.Division, a jaxperm.Breeding or None: {teamwork!r}"
        )
    if isinstance(teamwork, Breeding) and not isinstance(teamwork.in_a_hurry, Division | None):
        raise ProblemError(f"in_a_hurry must be a jaxperm.Division or None: {teamwork.in_a_hurry!r}")
    return teamwork


def _is_in_a_hurry(breeding: Breeding, stop: Stop) -> bool:
    return bool(breeding.in_a_hurry) and (stop._is_counted or (stop.seconds or 0) < breeding.least_seconds)


def _with_usual_settings(search: Search) -> Search:
    """Those that are still open get the values of plain annealing."""
    names = [name for name, value in vars(search.algorithm).items() if value is OPEN]
    usual = {name: getattr(Annealing, name) for name in names}
    return search._replace(algorithm=completed(search.algorithm, **usual))
