"""The settings of `Memetic` where it has neither structure nor teamwork to use, and so only anneals."""

from dataclasses import replace

from jaxperm._model._problem import BaseProblem
from jaxperm.algorithms._defaults import LEAST_MOVES, affordable_moves, automatic_operators
from jaxperm.algorithms._parameters import OPEN, Algorithm, Annealing, Resizable, completed
from jaxperm.algorithms._toolkit import Toolkit

_FEWEST_CHAINS, _RARE_CROSSOVER = 4, 0.05
# A front needs many members, of which a few get a short annealing.
_FRONT_POPULATION, _FRONT_CHAINS, _SHORTER_FOR_A_FRONT = 256, 8, 16


def as_plain_annealing(problem: BaseProblem, request: Algorithm, crosses: bool) -> Algorithm:
    """With `crosses`, chains for which nobody chose operators now and then get a crossover."""
    is_general = not Toolkit(problem, request).has_own_local_search
    moves = Annealing.improve_steps
    if is_general and request.improve_steps is OPEN:
        moves = max(affordable_moves(problem), LEAST_MOVES)
    chains = Annealing.on_each_core(moves)
    population, limit = chains.population, chains.improve_limit
    if is_general:
        population = max(population, _FEWEST_CHAINS)
    has_operators = request.crossovers or request.mutations
    if is_general and problem._seeks_a_front:
        population, limit = _FRONT_POPULATION, _FRONT_CHAINS
        moves, request = max(moves // _SHORTER_FOR_A_FRONT, LEAST_MOVES), completed(request, elitist=True)
        if not has_operators:
            crossovers, mutations = (_built_in(problem, kind) for kind in ("crossovers", "mutations"))
            request = replace(request, crossovers=crossovers, mutations=mutations)
    elif crosses and not has_operators:
        request = replace(request, crossovers=_built_in(problem, "crossovers")[:1])
        request = completed(request, crossover_rate=_RARE_CROSSOVER)
    return completed(
        request,
        population=Resizable(population),
        improve_limit=Resizable(limit),
        improve_steps=Resizable(moves),
    )


def _built_in(problem: BaseProblem, kind: str) -> tuple[str, ...]:
    """An operator of the problem's own runs only if it was asked for, as only then has it been traced."""
    return tuple(name for name in automatic_operators(problem)[kind] if name not in getattr(problem, kind))
