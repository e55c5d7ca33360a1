"""What the methods share that ruin and recreate a problem's lists."""

from typing import ClassVar, cast

import jax

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._lists import Lists, Walk
from jaxperm._list_search._annealing import Climate
from jaxperm.algorithms._search import Method, Search, Survival, chain_count
from jaxperm.kernels import iota

# About a tenth of a second on a CPU core, with up to so many stops on a list.
_MOVES, _SHORT_LIST, _FEWEST_MOVES = 4096, 64, 256


class OnLists(Method):
    reads: ClassVar[tuple[str, ...]] = ("improve_steps", "improve_limit", "structure")
    has_chains = seldom_evaluates = True

    def __init__(self, survival: Survival, evaluator: Evaluator) -> None:
        super().__init__(survival)
        self._evaluator = evaluator

    @property
    def evaluator(self) -> Evaluator:
        return self._evaluator

    @property
    def form(self) -> Lists:
        return cast(Lists, self._evaluator.form)

    @property
    def items(self) -> int:
        return len(self.form.items.nodes)

    def walk(self, search: Search) -> Walk:
        softened = self._evaluator.softened
        return self.form.walk(search.problem if softened is None else softened)

    def usual_moves(self, search: Search) -> int:
        """Of a chain in one generation."""
        stops = self.items // max(search.problem.space.lists, 1)
        return max(
            _FEWEST_MOVES, _MOVES * _SHORT_LIST // max(stops, _SHORT_LIST) // (4 if self.form.widths else 1)
        )

    def first_climates(self, search: Search) -> Climate:
        first = Climate.first(self.form, len(search.problem.searched))
        return jax.vmap(lambda _: first)(iota(chain_count(search.algorithm)))
