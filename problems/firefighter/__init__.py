"""The firefighter problem: defend a few vertices in each step, while a fire spreads over a graph."""

from typing import TYPE_CHECKING

from jaxperm import _lazy

if TYPE_CHECKING:
    from ._problem import Firefighter

__all__ = ["Firefighter"]
__getattr__, __dir__ = _lazy.exports(__name__, {"._problem": ["Firefighter"]})
