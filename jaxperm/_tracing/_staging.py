"""Splits a traced function into what its data alone decides, and what depends on its other arguments."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxperm._tracing._graph import Apply, Graph, Node, Step
from jaxperm._tracing._jaxprs import bound, opened
from jaxperm._tracing._snapshot import Snapshot


def staged(snapshot: Snapshot, data: Any, apply: Apply = bound) -> Callable[..., Any]:
    """The function with `data` as its first argument. All that needs nothing else is computed now.

    A loop that calls the result then repeats no work on whole tables, such as turning places into distances.
    """
    leaves, names = jax.tree.leaves(data), opened(snapshot.program)[0].invars
    blanks = [jnp.zeros(name.aval.shape, name.aval.dtype) for name in names[len(leaves) :]]
    graph = Graph(snapshot.program, [*leaves, *blanks], varying=len(blanks))
    steps = _varying_steps(graph)
    needed = [*graph.outputs, *(operand for step in steps for operand in step.operands)]
    fixed = {node: graph.whole(node) for node in needed if not node.varies}

    def function(*args: Any) -> Any:
        given = zip(graph.inputs[len(leaves) :], jax.tree.leaves(args), strict=True)
        known: dict[Node, Any] = fixed | {node: jnp.asarray(value, node.dtype) for node, value in given}
        for step in steps:
            results = apply(step.equation, [known[operand] for operand in step.operands])
            known.update(zip(step.outputs, results, strict=True))
        return snapshot.arranged([jnp.asarray(known[node], node.dtype) for node in graph.outputs])

    return function


def _varying_steps(graph: Graph) -> list[Step]:
    wanted = graph.steps_before(*graph.outputs)
    return [step for step in graph.steps if step in wanted and step.outputs[0].varies]
