"""The process in which one case of the GPU report compiles, waits for its turn, and is measured."""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments._workloads import Assignment, Cities, generated, genetic_algorithm, run_of
from jaxperm import ASCHEA, Preset, Problem, Repair, Result, Stop, hypervolume, solve
from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._hardware._batching import Batching
from jaxperm._model._validation import precision_for
from jaxperm._running._placement import placed
from jaxperm._running._run import Run
from jaxperm._running.card._instead import HostCopy
from jaxperm._support._background import finish_all
from jaxperm._support._errors import described
from jaxperm._support._worker_process import parent_pipes
from jaxperm.algorithms._chunks import LONGEST_CHUNK
from jaxperm.algorithms._plan import genetic
from jaxperm.algorithms._toolkit import suited
from jaxperm.kernels import on_host

READY = "ready"
DEFAULTS = {
    "own tour": 2000,
    "own assignment": 150,
    "firefighter": 600,
    "cvrp": 1000,
    "evrp": 1000,
    "carp": 148,
    "maintenance": 200,
    "assets": 60,
    "evacuation": 50,
}
_SECONDS_TIMED = 1.5
# ASCHEA first builds its population, over several generations.
_GENERATIONS_COMPARED, _GENERATIONS_TO_BUILD = 2, 8
_SOME_CHILDREN = Repair(method="assignment-penalization", select="best", workers=4)
Cells = dict[str, Any]


class Width(NamedTuple):
    """A paper's genetic algorithm at one population."""

    author: str
    population: int
    seconds: float | None = None
    """If given, `solve` also runs it so long after its first population, and chooses the devices itself."""
    has_cores: bool = True

    @property
    def title(self) -> str:
        return f"{self.author} at {self.population:,}"

    def steps(self) -> Iterator[Cells | str]:
        problem, algorithm = genetic_algorithm(self.author, self.population)
        repair = _SOME_CHILDREN if self.author == "Peña" else None
        generations = _GENERATIONS_COMPARED + (_GENERATIONS_TO_BUILD if isinstance(algorithm, ASCHEA) else 0)
        algorithm, stop = suited(problem, algorithm), Stop(seconds=3600)
        cores = placed(problem, algorithm, Preset(algorithm, stop, repair=repair), "native").batching
        sides = {"card": Batching.of_card(), "cores": cores if self.has_cores else None}
        with precision_for(problem), on_host():
            # These are the programs that `solve` will ask for, and they compile side by side.
            runs = {
                side: run_of(genetic(problem, algorithm, own), stop, repair)
                for side, own in sides.items()
                if own
            }
            start, starts = time.perf_counter(), [run.compile_start(()) for run in runs.values()]
            runs["card"].is_compiled()
            yield {"compiling": time.perf_counter() - start}
            first_population = {}
            for (side, run), first in zip(runs.items(), starts, strict=True):
                run.begin_with(first)
                first_population[side] = run.pace.seconds_per_generation
                for _ in range(generations):
                    run.advance(1, math.inf)
            if self.has_cores:
                yield {"agrees": HostCopy.of(runs["card"]).equals(HostCopy.of(runs["cores"]))}
        yield READY
        with precision_for(problem):
            for side in list(runs):
                yield {side: _children_per_second(runs.pop(side))}
        if self.seconds:
            stop = Stop(seconds=self.seconds + first_population["cores"])
            result = solve(problem, stop, algorithm=algorithm, repair=repair or False)
            yield {"generations": result.generations, "repairs": result.repair.get("answers")} | _of_card(
                result
            )


class Default(NamedTuple):
    """A default search for so many seconds, on the cores alone and with the card beside them."""

    title: str
    seconds: float

    def steps(self) -> Iterator[Cells | str]:
        size, own = DEFAULTS[self.title], {"own tour": Cities, "own assignment": Assignment}.get(self.title)
        problem = own(size) if own else generated(self.title, size)
        for path in ("auto", "native"):
            _compile(problem, path)
        yield READY
        alone, helped = (
            solve(problem, Stop(seconds=self.seconds), batching=path) for path in ("native", "auto")
        )
        yield _quality(alone, helped) | _of_card(helped)


def _children_per_second(run: Run) -> float:
    bred, start, generations = run.history.generation, time.perf_counter(), 1
    while (left := start + _SECONDS_TIMED - time.perf_counter()) > 0:
        run.advance(generations, math.inf)
        generations = min(max(1, int(left / run.pace.seconds_per_generation) - 1), LONGEST_CHUNK)
    return (run.history.generation - bred) * run.search.algorithm.population / (time.perf_counter() - start)


def _compile(problem: Problem, path: str) -> None:
    """Ends the search before its first generation, which would take the cores from the other compilers."""

    def wait_and_stop(_: Any) -> bool:
        finish_all()
        return True

    solve(problem, Stop(seconds=3600), callback=wait_and_stop, batching=path)


def _of_card(result: Result) -> Cells:
    cause = (
        "failed: it had no part" if result.generations else "was not used, since start-up took all the time"
    )
    card = result.work.get("card", {"outcome": cause})
    return {"outcome": card["outcome"], "has_failed": card["outcome"].startswith("failed")}


def _quality(alone: Result, helped: Result) -> Cells:
    """The objective, or a front's hypervolume from a tenth beyond the worst values of both."""
    if not (alone.feasible and helped.feasible):
        return {"measure": "feasible", "alone": alone.feasible, "helped": helped.feasible}
    signs = np.array([1 if direction == "min" else -1 for direction in alone.objectives.values()])
    if len(signs) == 1:
        measure, sign, values = (
            next(iter(alone.objectives)),
            signs[0],
            [alone.front[0, 0], helped.front[0, 0]],
        )
    else:
        points = np.vstack([alone.front, helped.front]) * signs[None]
        corner = (points.max(axis=0) + np.maximum(np.ptp(points, axis=0) / 10, 1)) * signs
        measure, sign, values = "hypervolume", -1, [hypervolume(one, corner) for one in (alone, helped)]
    gain = sign * (values[0] - values[1]) / (abs(values[0]) or 1)
    return {"measure": measure, "alone": values[0], "helped": values[1], "gain": gain + 0}


def main() -> None:
    """Sends cells as it has them, and None when it is ready and when it is done."""
    receive, send = parent_pipes()
    try:
        cache_folder()
        for step in receive().steps():
            send(None if step == READY else step)
            if step == READY:
                receive()
    except Exception as error:
        send({"fault": described(error)})
    send(None)


if __name__ == "__main__":
    main()
