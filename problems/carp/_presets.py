"""Named ways to solve arc routing problems."""

from dataclasses import replace
from typing import Any, cast

from jaxperm import NSGA2, Annealing, Preset, Stop

_HEURISTICS = ("path-scanning", "augment-merge", "ulusoy")
_FRONT_POPULATION, _MOVES_PER_TASK = 32, 64
# Ends a descent on a large instance after about a second. On the paper's own it is never reached.
_MOST_PAIRS_TRIED = 2**20


def for_makespan(chains: Preset, tasks: int) -> Preset:
    """Keeps a front, and spends on its plans in each generation what the chains would spend."""
    count, moves = chains.algorithm.population, chains.algorithm.improve_steps
    # Each annealing gives one point, so on a small instance many short ones fill the front sooner.
    parts = max(1, moves // (_MOVES_PER_TASK * tasks))
    algorithm = replace(
        cast(Annealing, chains.algorithm),
        population=count * -(-_FRONT_POPULATION // count),
        elitist=True,
        local_search="under-limit",
        improve_steps=moves // parts,
        improve_limit=count * parts,
    )
    return replace(chains, algorithm=algorithm.resizable())


def paper_presets(tasks: int) -> dict[str, Preset]:
    """The six protocols of Table 1. The paper's best is MO6."""

    def protocol(generations: int = 100, **changes: Any) -> Preset:
        algorithm = NSGA2(
            population=60,
            crossovers=("ox",),
            crossover_rate=1,
            mutations=(),
            construction="sample",
            heuristics=_HEURISTICS,
        )
        return Preset(replace(algorithm, **changes), Stop(generations=generations))

    def with_descent(criterion: int, rate: float) -> Preset:
        return protocol(
            local_search=f"accept{criterion}", improve_rate=rate, improve_steps=-(-_MOST_PAIRS_TRIED // tasks)
        )

    return {
        "paper": with_descent(3, 0.2),
        "mo1": protocol(),
        "mo2": with_descent(1, 0.1),
        "mo3": with_descent(2, 0.1),
        "mo4": with_descent(3, 0.1),
        "mo5": protocol(300, heuristics=()),
        "mo6": with_descent(3, 0.2),
    }
