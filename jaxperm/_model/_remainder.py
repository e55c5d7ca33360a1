"""A problem that stands for what is left to plan of another. This is all that the engine knows of it."""

from jaxperm._model._list_functions import ListFunctions
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space


class Remainder(BaseProblem):
    _has_users_scores = _is_a_revision = _has_only_defaults = True

    @property
    def exact_space(self) -> Space:
        """Its own `space` may be a looser one with the same nodes, which many instances share."""
        raise NotImplementedError

    @property
    def whole_space(self) -> Space:
        raise NotImplementedError

    def whole(self) -> BaseProblem:
        """The other problem, with this one's arrays."""
        raise NotImplementedError

    def adapted(self, functions: ListFunctions) -> ListFunctions:
        """Its own functions, from those of the `whole`."""
        raise NotImplementedError
