"""Wildfire asset protection: reroute vehicles after a disruption, to save the most with the least change."""

from typing import TYPE_CHECKING

from jaxperm import _lazy

if TYPE_CHECKING:
    from ._hypervolume import normalised_hypervolumes
    from ._problem import Assets

__all__ = ["Assets", "normalised_hypervolumes"]
__getattr__, __dir__ = _lazy.exports(
    __name__, {"._hypervolume": ["normalised_hypervolumes"], "._problem": ["Assets"]}
)
