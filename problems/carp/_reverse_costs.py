"""Streets with a cost for each direction, as pgRouting has them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ._directions import BACKWARD, BOTH, FORWARD

# osm2po closes a direction with this cost, and pgRouting with a negative one.
_BARRED, _FAR_MORE = 1e6, 1e3


class Passages(NamedTuple):
    """For each street. Costs are NaN where there is no such way."""

    ways: Int[np.ndarray, "m"]
    costs: Float[np.ndarray, "m"]
    """Of the dearer direction."""
    cheaper_ways: Int[np.ndarray, "m"]
    cheaper_costs: Float[np.ndarray, "m"]


def passages_of(
    ways: Int[np.ndarray, "m"], forward: Float[np.ndarray, "m"], backward: Float[np.ndarray, "m"]
) -> Passages:
    """`ways` are what the other columns allow."""
    goes_forward = (ways != BACKWARD) & ~_is_closed(forward, backward)
    goes_backward = (ways != FORWARD) & ~_is_closed(backward, forward)
    forward, backward = np.where(goes_forward, forward, np.nan), np.where(goes_backward, backward, np.nan)
    differ = goes_forward & goes_backward & (forward != backward)
    return Passages(
        np.where(goes_forward == goes_backward, BOTH, np.where(goes_forward, FORWARD, BACKWARD)),
        np.fmax(forward, backward),
        np.where(forward < backward, FORWARD, BACKWARD),
        np.where(differ, np.fmin(forward, backward), np.nan),
    )


def _is_closed(costs: Float[np.ndarray, "m"], other_way: Float[np.ndarray, "m"]) -> np.ndarray:
    return (costs < 0) | ((costs >= _BARRED) & (other_way >= 0) & (costs >= _FAR_MORE * other_way))
