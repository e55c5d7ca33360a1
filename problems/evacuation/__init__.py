"""Evacuation: assign the vehicles of several fleets to municipalities, so that all are out soonest."""

from typing import TYPE_CHECKING

from jaxperm import _lazy

if TYPE_CHECKING:
    from ._problem import Evacuation

__all__ = ["Evacuation"]
__getattr__, __dir__ = _lazy.exports(__name__, {"._problem": ["Evacuation"]})
