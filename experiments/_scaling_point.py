"""Measures one workload at one size, in a process of its own so that the peak memory is its own."""

import json
import math
import resource
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from experiments._workloads import run_of, search_for
from jaxperm import InputError, Stop
from jaxperm._hardware._batching import Batching
from jaxperm._model._population import concatenate
from jaxperm._model._validation import precision_for
from jaxperm._running._memory import bytes_per_individual, fitted
from jaxperm._running._solutions import solutions_in
from jaxperm.algorithms import _chunks, _genetic
from jaxperm.algorithms._breeding import Breeder
from jaxperm.algorithms._competition import scored
from jaxperm.algorithms._nsga2 import best_first
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._toolkit import Toolkit
from jaxperm.kernels._native import COMPILER_OPTIONS

_SECONDS, _LEAST_ROUNDS = 2.0, 3
# An annealing thus stays at the start of its schedule, where its moves cost most.
_SECONDS_LEFT = 1e6


def _seconds_each(work: Callable[[int], Any], most: int = 1, seconds: float = _SECONDS) -> float:
    """The median over rounds, each of which asks for so many repeats as take about a second."""
    timings: list[float] = []
    deadline, repeats = time.perf_counter() + seconds, 1
    while len(timings) < _LEAST_ROUNDS or time.perf_counter() < deadline:
        start = time.perf_counter()
        jax.block_until_ready(work(repeats))
        timings.append((time.perf_counter() - start) / repeats)
        repeats = min(most, math.ceil(1 / timings[-1]))
    return statistics.median(timings)


def _peak_bytes(device: Any) -> int:
    if device.platform != "cpu":
        return int(device.memory_stats()["peak_bytes_in_use"])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def generations(search: Search, duration: float = _SECONDS) -> dict[str, Any]:
    start = time.perf_counter()
    run = run_of(fitted(search), Stop(seconds=_SECONDS_LEFT))
    run.begin(())
    run.is_compiled()
    start_up = time.perf_counter() - start
    seconds = _seconds_each(
        lambda repeats: run.advance(repeats, _SECONDS_LEFT), _chunks.LONGEST_CHUNK, duration
    )
    solutions_in(run.program, run.archive)
    return {
        "population": search.algorithm.population * search.algorithm.islands,
        "devices": len(run.batching.devices),
        "start_up": start_up,
        "seconds": seconds,
        "peak_bytes": _peak_bytes(search.batching.devices[0]),
        "estimated_bytes": bytes_per_individual(search),
    }


def kernels(search: Search) -> dict[str, float]:
    """The seconds of each stage of the first generation, compiled alone, on one device."""
    search = search._replace(batching=Batching(search.batching.native, search.batching.devices[:1]))
    run, timings = run_of(search, Stop(generations=0)), {}
    run.begin(())
    key, state, search = _chunks.generation_key(_chunks.seed_words(0), 1), run.state, jax.device_put(search)

    def timed(stage: str, function: Callable[..., Any], *args: Any) -> Any:
        compiled = jax.jit(function).lower(search, *args).compile(COMPILER_OPTIONS)
        timings[stage] = _seconds_each(lambda _: compiled(search, *args))
        return compiled(search, *args)

    def breeder(search: Search, matings: Any) -> Breeder:
        return Breeder(key, Toolkit(search.problem, search.algorithm), search.batching, matings)

    matings = timed("selection", lambda search, state: _genetic.select(key, search, state), state)
    genes = state.population.genes
    genes = timed(
        "crossover", lambda search, own, genes: breeder(search, own).cross(genes, None), matings, genes
    )
    genes = timed("mutation", lambda search, own, genes: breeder(search, own).mutate(genes), matings, genes)
    if search.algorithm.improve_steps:
        genes = timed(
            "local search",
            lambda search, own, genes: breeder(search, own).improve(jnp.float32(0.5), genes),
            matings,
            genes,
        )
    children = timed("evaluation", scored, genes)
    rivals = concatenate(children, state.population)
    timed(
        "ranking",
        lambda search, rivals: search.batching.once(best_first, rivals.scores, rivals.hashes),
        rivals,
    )
    timed(
        "archive",
        lambda search, archive, new: archive.offer(new, search.batching),
        state.archive,
        search.method.survival.contenders(search, state, children),
    )
    return timings


_MEASURES: dict[str, Callable[[Search], Any]] = {
    "generations": generations,
    "steadily": partial(generations, duration=10),
    "kernels": kernels,
}

if __name__ == "__main__":
    measure, *point = json.loads(sys.argv[1])
    chosen = search_for(*point)
    try:
        with precision_for(chosen.problem):
            print(json.dumps(_MEASURES[measure](chosen)))
    except InputError as refusal:
        print(json.dumps({"refused": str(refusal)}))
