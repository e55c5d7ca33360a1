"""Rewrites what a scan only counts, remembers for one trip or adds up, as operations on whole arrays."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from jaxperm._tracing._graph import Graph, Node
from jaxperm._tracing._jaxprs import bound, equations, interpreted, opened, scan_parts


def with_parallel_scans(program: Any) -> Any:
    """It gives the same values. What else a scan carries still comes from that scan."""
    if not any(equation.primitive.name == "scan" for equation in equations(program)):
        return program
    inputs = [jax.ShapeDtypeStruct(name.aval.shape, name.aval.dtype) for name in opened(program)[0].invars]
    return jax.make_jaxpr(lambda *values: _run(program, values, _in_parallel))(*inputs)


def _run(program: Any, inputs: Sequence[Any], apply: Any) -> list[Any]:
    return interpreted(program, inputs, lambda value, aval: jnp.asarray(value, aval.dtype), apply)


def _in_parallel(equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
    results, params = list(bound(equation, operands)), equation.params
    if equation.primitive.name != "scan" or params["reverse"] or equation.effects or not params["length"]:
        return results
    fixed, starts, rows = scan_parts(equation, operands)
    body = Graph(params["jaxpr"], [*fixed, *starts, *(row[0] for row in rows)])
    carried = scan_parts(equation, body.inputs).carry
    needs = [{at for at, old in enumerate(carried) if _depends(body, new, old)} for new in body.outputs]
    # What each trip starts with. Zeros stand in for what is not known yet.
    befores = [jnp.zeros((params["length"], *one.shape), one.dtype) for one in carried]

    def all_trips() -> list[Any]:
        return list(jax.vmap(lambda *own: _run(params["jaxpr"], [*fixed, *own], bound))(*befores, *rows))

    def is_ready(at: int) -> bool:
        is_simple = at not in needs[at] or _is_total(body, body.outputs[at], carried[at])
        return at not in known and needs[at] <= known | {at} and is_simple

    known = set[int]()
    while ready := list(filter(is_ready, range(len(carried)))):
        trips = all_trips()
        for at in ready:
            start = jnp.asarray(starts[at], carried[at].dtype)[None]
            afters = (
                start + jnp.cumsum(trips[at], axis=0, dtype=start.dtype) if at in needs[at] else trips[at]
            )
            befores[at], results[at] = jnp.concatenate([start, afters[:-1]]), afters[-1]
        known.update(ready)
    if stacks := [at for at in range(len(carried), len(results)) if needs[at] <= known]:
        trips = all_trips()
        for at in stacks:
            results[at] = trips[at]
    return results


def _depends(body: Graph, node: Node, source: Node) -> bool:
    return node is source or any(source in step.operands for step in body.steps_before(node))


def _is_total(body: Graph, new: Node, old: Node) -> bool:
    """Whether the trip only adds to it."""
    while new is not old:
        ways = [at for at, one in enumerate(new.operands) if _depends(body, one, old)]
        keeps_type = new.name == "convert_element_type" and new.dtype == old.dtype
        if not (keeps_type or (new.name == "add" and len(ways) == 1) or (new.name == "sub" and ways == [0])):
            return False
        new = new.operands[ways[0]]
    return getattr(old.dtype, "kind", "?") in "iuf"
