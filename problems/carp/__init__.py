"""Capacitated arc routing: serve streets with trips of least total cost, and with a short longest trip."""

from typing import TYPE_CHECKING

from jaxperm import _lazy

if TYPE_CHECKING:
    from ._front_distance import distance_to_front
    from ._problem import CARP

__all__ = ["CARP", "distance_to_front"]
__getattr__, __dir__ = _lazy.exports(
    __name__, {"._problem": ["CARP"], "._front_distance": ["distance_to_front"]}
)
