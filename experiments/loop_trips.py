"""Counts the loop trips, one after another, in a generation of the vmap path. Each is a launch on a GPU.

It follows the traced program, so the counts are the same on any hardware.
"""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from experiments._machine import table_head, table_row
from experiments._workloads import run_of, search_for
from jaxperm import Stop
from jaxperm._hardware._batching import Batching
from jaxperm._model._validation import precision_for
from jaxperm.algorithms import _chunks
from jaxperm.algorithms._generation import step

_SIZES = {
    "2 objectives": 100,
    "firefighter": 1000,
    "carp": 600,
    "cvrp": 1000,
    "evrp": 1000,
    "maintenance": 200,
    "assets": 30,
    "evacuation": 50,
}
_MOST_LOOPS = 64


@jax.tree_util.register_static
class AsOnAccelerator(Batching):
    """Chooses the size of blocks as for a GPU."""

    is_on_cpu = False


class Counter:
    """Evaluates a program, and adds up the trips of its loops by the function that made them."""

    def __init__(self) -> None:
        self.names: dict[str, int] = {}
        self._within = ""

    def run(self, program: Any, values: Sequence[Any], trips: Any) -> tuple[list[Any], Any]:
        jaxpr = getattr(program, "jaxpr", program)
        known = dict(
            zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(program, "consts", ()), *values], strict=True)
        )

        def read(atoms: Any) -> list[Any]:
            return [atom.val if isinstance(atom, Literal) else known[atom] for atom in atoms]

        for equation in jaxpr.eqns:
            outputs, trips = self._apply(equation, read(equation.invars), trips)
            known.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr.outvars), trips

    def _apply(self, equation: Any, inputs: list[Any], trips: Any) -> tuple[list[Any], Any]:
        name, settings = equation.primitive.name, equation.params
        if name == "while":
            tests, bodies = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]
            place = self._place(equation)

            def goes_on(carry: list[Any]) -> Any:
                return self.run(settings["cond_jaxpr"], [*inputs[:tests], *carry], trips)[0][0]

            def trip(state: Any) -> Any:
                new, trips = self.run(settings["body_jaxpr"], [*inputs[tests:bodies], *state[0]], state[1])
                # Under vmap, rows that are done keep their values while the others go on.
                mask = goes_on(state[0])
                kept = [
                    lax.select(lax.broadcast_in_dim(mask, jnp.shape(old), range(mask.ndim)), one, old)
                    for one, old in zip(new, state[0], strict=True)
                ]
                return kept, trips.at[place].add(1)

            return lax.while_loop(lambda state: goes_on(state[0]).any(), trip, (inputs[bodies:], trips))
        if name == "cond":
            branches = [
                lambda trips, own=own: self.run(own, inputs[1:], trips) for own in settings["branches"]
            ]
            return lax.switch(inputs[0], branches, trips)
        if name == "scan":
            fixed, carried = _constants_and_carries(equation)

            def row(state: Any, rows: list[Any]) -> Any:
                outputs, trips = self.run(settings["jaxpr"], [*inputs[:fixed], *state[0], *rows], state[1])
                return (outputs[:carried], trips), outputs[carried:]

            start = inputs[fixed : fixed + carried], trips.at[self._place(equation)].add(settings["length"])
            (carry, trips), rows = lax.scan(
                row, start, inputs[fixed + carried :], settings["length"], settings["reverse"]
            )
            return [*carry, *rows], trips
        self._within = (
            settings["name"] if name == "jit" and "while[" in str(settings["jaxpr"]) else self._within
        )
        if name in ("jit", "closed_call", "custom_vmap_call"):
            return self.run(
                settings.get("jaxpr") or settings.get("call") or settings["call_jaxpr"], inputs, trips
            )
        outputs = equation.primitive.bind(*inputs, **equation.primitive.get_bind_params(settings))
        return outputs if equation.primitive.multiple_results else [outputs], trips

    def _place(self, equation: Any) -> int:
        frames = equation.source_info.traceback.frames
        own = (one for one in frames if "/jax/" not in one.file_name and "_kernel.py" not in one.file_name)
        name = next(
            (f"{Path(one.file_name).stem}.{one.function_name.split('.<')[0]}" for one in own), self._within
        )
        return self.names.setdefault(name, len(self.names))


def _constants_and_carries(scan: Any) -> tuple[int, int]:
    if "ft_in" in scan.params:
        constants, carries, _ = scan.params["ft_in"].update(scan.invars).unpack()
        return len(constants), len(carries)
    return scan.params["num_consts"], scan.params["num_carry"]


def counted(function: Any, *args: Any) -> dict[str, int]:
    counter, program = Counter(), jax.make_jaxpr(function)(*args)
    trips = jax.jit(lambda *flat: counter.run(program, flat, jnp.zeros(_MOST_LOOPS, jnp.int32))[1])(
        *jax.tree.leaves(args)
    )
    return {name: int(np.asarray(trips)[place]) for name, place in counter.names.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", default=list(_SIZES), choices=list(_SIZES))
    parser.add_argument("--population", type=int, default=16)
    parser.add_argument("--moves", type=int, default=32, help="of each child's local search")
    options = parser.parse_args()
    table_head("Workload", "Size", "Trips", "Most of them in")
    for workload in options.workloads:
        search = search_for(workload, _SIZES[workload], options.population, "vmap")
        moves = min(options.moves, search.algorithm.improve_steps)
        search = search._replace(
            algorithm=dataclasses.replace(search.algorithm, improve_steps=moves, improve_limit=2**24)
        )
        with precision_for(search.problem):
            run = run_of(search, Stop(generations=0))
            run.begin(())
            key = _chunks.generation_key(_chunks.seed_words(0), 1)
            trips = counted(
                step,
                key,
                search._replace(batching=AsOnAccelerator(False, search.batching.devices)),
                run.state,
                jnp.float32(0.5),
            )
        worst = sorted(trips, key=trips.__getitem__, reverse=True)[:3]
        table_row(
            workload,
            f"{_SIZES[workload]:,}",
            f"{sum(trips.values()):,}",
            ", ".join(f"`{name}` {trips[name]:,}" for name in worst),
        )


if __name__ == "__main__":
    main()
