"""What a generation of each preset would cost on an A100, by XLA's own compiler, beside this CPU.

No GPU is used, and every time for one is an estimate. Needs the `cuda` extra, and JAX_PLATFORMS=cpu.
"""

import argparse
from collections.abc import Iterator

import jax

import jaxperm
from experiments._gpu_step import AsOnAccelerator, estimated
from experiments._machine import describe, table_head, table_row
from experiments._workloads import (
    SHAPES_OF_FRONTS,
    Assignment,
    Cities,
    Placement,
    Rough,
    generated,
    shaped_for,
)
from jaxperm._hardware._batching import Batching
from jaxperm._running._placement import worth_in_cores
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._memetic import children_in_a_generation, form_of
from jaxperm.algorithms._parameters import Algorithm

_SIZES = {
    "firefighter": 600,
    "carp": 60,
    "cvrp": 1000,
    "evrp": 1000,
    "maintenance": 200,
    "assets": 30,
    "evacuation": 50,
}
_CPU_SECONDS = 2


def _cases(names: list[str]) -> Iterator[tuple[str, jaxperm.Problem, jaxperm.Preset]]:
    if "own" in names:
        for name, own in (("own tour of 1,000", Cities(1000)), ("own assignment of 100", Assignment(100))):
            yield name, own, own.presets()["default"]
        yield "own, nothing to find in 100", (rough := Rough(100)), rough.presets()["default"]
        plain = jaxperm.Preset(jaxperm.NSGA2(population=2**16), jaxperm.Stop(seconds=1))
        yield "own, `NSGA2` on 100", Placement(100, SHAPES_OF_FRONTS["2 objectives"]), plain
    for kind in filter(_SIZES.__contains__, names):
        problem = generated(kind, _SIZES[kind])
        for name, preset in problem.presets().items():
            algorithm = preset.algorithm
            # The others only wait for a MILP.
            if algorithm.improve_steps or algorithm.crossovers or algorithm.mutations:
                yield f"{kind} `{name}`", preset.encoding() if preset.encoding else problem, preset
        if kind == "carp":
            alone = generated(kind, 600).optimising("cost")
            yield "carp, cost alone", alone, alone.presets()["default"]


def _on_this_cpu(problem: jaxperm.Problem, algorithm: Algorithm) -> float:
    """Generations in a second."""
    seen: list[jaxperm.Progress] = []

    def has_run_enough(now: jaxperm.Progress) -> bool:
        seen.append(now)
        return len(seen) > 2 and now.seconds > seen[1].seconds + _CPU_SECONDS

    stop = jaxperm.Stop(generations=10**6)
    jaxperm.solve(
        problem, stop, algorithm=algorithm, batching="native", repair=False, callback=has_run_enough
    )
    return (seen[-1].generation - seen[1].generation) / (seen[-1].seconds - seen[1].seconds)


def _moves(search: Search) -> int:
    """In a generation. Where there is no local search, each child counts as one."""
    algorithm, children = search.algorithm, children_in_a_generation(search)
    if form_of(search) == "tour" or not algorithm.improve_steps:
        return children
    return int(min(children * algorithm.improve_rate, algorithm.improve_limit)) * algorithm.improve_steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=["own", *_SIZES], choices=["own", *_SIZES])
    print(f"{describe()}; GPU times are estimates\n")
    costs = "Launches", "MB moved", "MB held", "Loops by row", "A100, ms"
    table_head("Preset", "Rows", *costs, "Worth in cores", "`auto` assumes")
    for name, problem, preset in _cases(parser.parse_args().problems):
        batchings = AsOnAccelerator(False, tuple(jax.devices()[:1])), Batching.named("native")
        wide, narrow = (shaped_for(problem, preset.algorithm, batching) for batching in batchings)
        estimate = estimated(wide)
        on_a_core = _moves(narrow) * _on_this_cpu(problem, preset.algorithm) / len(narrow.batching.devices)
        table_row(
            name,
            f"{children_in_a_generation(wide):,}",
            f"{estimate.costs.launches:,.0f}",
            *(f"{size / 1e6:,.0f}" for size in (estimate.costs.bytes, estimate.memory)),
            estimate.loops_by_row,
            f"{1000 * estimate.seconds:,.1f}",
            f"{_moves(wide) / estimate.seconds / on_a_core:.1f}",
            f"{worth_in_cores(wide):.1f}",
        )


if __name__ == "__main__":
    main()
