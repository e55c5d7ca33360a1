"""Grid maintenance planning (ROADEF 2020): start every intervention so that the risk is least."""

from typing import TYPE_CHECKING

from jaxperm import _lazy

if TYPE_CHECKING:
    from ._problem import Maintenance

__all__ = ["Maintenance"]
__getattr__, __dir__ = _lazy.exports(__name__, {"._problem": ["Maintenance"]})
