"""Takes the functions of a `ListProblem` as they are."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxperm._model._list_problem import ScoresLists, Tally, combined, left_out, whole_totals
from jaxperm._model._space import bounds_of
from jaxperm._recognisers._list_forms import ListFunctions
from jaxperm._recognisers._list_steps import taken_apart
from jaxperm._recognisers._list_terms import signs_of
from jaxperm._tracing._elements import OpaqueError


def declared(problem: ScoresLists) -> ListFunctions:
    if problem._scores_whole_lists:
        return taken_apart(problem, whole_totals, combined)[0]
    totals = jax.eval_shape(
        lambda own: Tally(own).finish(jnp.int32(0), Tally(own).start(jnp.int32(0))), problem
    )
    return ListFunctions(
        lambda own, number: Tally(own).start(number),
        lambda own, number, state, stop: Tally(own).visit(number, state, stop),
        lambda own, number, state: Tally(own).finish(number, state),
        lambda own, number: {name: jnp.zeros((), one.dtype) for name, one in totals.items()},
        combined,
    )


def absences_of(problem: ScoresLists) -> Float[np.ndarray, "nodes M+C"] | None:
    """What it adds to each score to leave a node out."""
    if not jax.eval_shape(lambda own: left_out(own), problem):
        return None
    costs = jax.device_get(jax.jit(lambda own: left_out(own))(problem))
    lower, upper = (
        one[: problem.space.nodes - bool(problem.space.lists)] for one in bounds_of(problem.space)
    )
    costs, blank = {name: np.where(lower == 0, own, 0) for name, own in costs.items()}, np.zeros(len(lower))
    if any(own[upper > 1].any() for own in costs.values()):
        # Each occurrence is left out on its own, but only the last to go would cost anything.
        raise OpaqueError
    return np.column_stack([sign * costs.get(name, blank) for name, sign in signs_of(problem).items()])
