"""Pictures of results. Each function draws one, on the axes `ax` or on new ones, and returns them."""

from jaxperm.plot._course import convergence, operator_shares, penalties
from jaxperm.plot._lists import gantt, routes
from jaxperm.plot._outcome import front, solution

__all__ = ["convergence", "front", "gantt", "operator_shares", "penalties", "routes", "solution"]
