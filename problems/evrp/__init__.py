"""Electric vehicle routing: visit customers by routes of least total distance, and charge on the way."""

from typing import TYPE_CHECKING

from jaxperm import _lazy

if TYPE_CHECKING:
    from ._problem import EVRP

__all__ = ["EVRP"]
__getattr__, __dir__ = _lazy.exports(__name__, {"._problem": ["EVRP"]})
