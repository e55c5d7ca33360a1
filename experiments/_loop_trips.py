"""Runs a traced program on the CPU, and counts how often its loops and branches are taken."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from jaxperm.kernels._native import equations

Place = int
_MOST_COUNTERS = 1024


def mark_places(jaxpr: Any) -> dict[int, Place]:
    """Numbers the loops and branches in their names, which compiling keeps. The keys are their ids."""
    found = {id(one): one for one in equations(jaxpr) if one.primitive.name in ("while", "cond")}
    for place, equation in enumerate(found.values()):
        names = equation.source_info.name_stack.extend(f"place={place}")
        equation.source_info = equation.source_info.replace(name_stack=names)
    return {key: place for place, key in enumerate(found)}


class _Counter:
    def __init__(self, places: dict[int, Place]) -> None:
        self._places = places
        self.slots: dict[tuple[Place, str], int] = {}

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
            place, trips = (
                self._slot(equation, "trips"),
                trips.at[self._slot(equation, "trips reached")].add(1),
            )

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
            branches, size = [], len(settings["branches"])
            for at, own in enumerate(settings["branches"]):
                slot = self._slot(equation, f"branch {at} of {size}")
                branches += [
                    lambda trips, own=own, slot=slot: self.run(own, inputs[1:], trips.at[slot].add(1))
                ]
            return lax.switch(inputs[0], branches, trips.at[self._slot(equation, f"{size} reached")].add(1))
        if name == "scan":
            fixed, carried = _constants_and_carries(equation)

            def row(state: Any, rows: list[Any]) -> Any:
                outputs, trips = self.run(settings["jaxpr"], [*inputs[:fixed], *state[0], *rows], state[1])
                return (outputs[:carried], trips), outputs[carried:]

            start = inputs[fixed : fixed + carried], trips
            (carry, trips), rows = lax.scan(
                row, start, inputs[fixed + carried :], settings["length"], settings["reverse"]
            )
            return [*carry, *rows], trips
        if name in ("jit", "closed_call", "custom_vmap_call"):
            return self.run(
                settings.get("jaxpr") or settings.get("call") or settings["call_jaxpr"], inputs, trips
            )
        outputs = equation.primitive.bind(*inputs, **equation.primitive.get_bind_params(settings))
        return outputs if equation.primitive.multiple_results else [outputs], trips

    def _slot(self, equation: Any, event: str) -> int:
        return self.slots.setdefault((self._places[id(equation)], event), len(self.slots))


def _constants_and_carries(scan: Any) -> tuple[int, int]:
    if "ft_in" in scan.params:
        constants, carries, _ = scan.params["ft_in"].update(scan.invars).unpack()
        return len(constants), len(carries)
    return scan.params["num_consts"], scan.params["num_carry"]


def frequencies(function: Any, *args: Any) -> dict[tuple[Place, str], float]:
    """Each time that it is reached: the "trips" of a loop, or the chance of "branch 1 of 2"."""
    program = jax.make_jaxpr(function)(*args)
    counter = _Counter(mark_places(program.jaxpr))
    counting = jax.jit(lambda *flat: counter.run(program, flat, jnp.zeros(_MOST_COUNTERS, jnp.int32))[1])
    counts, slots = np.asarray(counting(*jax.tree.leaves(args))), counter.slots
    return {
        (place, event): counts[slot] / max(1, counts[slots[place, event.rpartition(" of ")[2] + " reached"]])
        for (place, event), slot in slots.items()
        if not event.endswith("reached")
    }
