"""Capacitated vehicle routing: visit customers by routes of least total distance."""

from typing import TYPE_CHECKING

from jaxperm import _lazy

if TYPE_CHECKING:
    from ._problem import CVRP

__all__ = ["CVRP"]
__getattr__, __dir__ = _lazy.exports(__name__, {"._problem": ["CVRP"]})
