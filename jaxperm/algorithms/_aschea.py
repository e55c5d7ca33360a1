"""ASCHEA as a part of a search. `_segregation` has its rules, and `_population_sizing` its populations."""

from typing import cast

from jaxtyping import Array, Int

from jaxperm._model._population import Population
from jaxperm.algorithms import _population_sizing
from jaxperm.algorithms._parameters import ASCHEA
from jaxperm.algorithms._population_sizing import Sizing, Turn
from jaxperm.algorithms._search import Search, State, Survival
from jaxperm.kernels.types import Index, Key


class SegregationalReplacement(Survival):
    description = "ASCHEA's adaptive penalties and segregational replacement"
    copies_of_genes = Survival.copies_of_genes + 1

    def first_size(self, search: Search) -> int:
        return _population_sizing.first_size(_settings(search), search.problem.space)

    def init(self, search: Search, first: Population) -> tuple[Population, Sizing]:
        return _population_sizing.empty(_settings(search), first)

    def step(self, key: Key, search: Search, state: State, children: Population, born: Index) -> State:
        population, sizing = _population_sizing.admit(
            _settings(search), search.batching, state.population, cast(Sizing, state.sizing), children, born
        )
        return state._replace(population=population, sizing=sizing)

    def turn(self, search: Search, state: State) -> Turn:
        return _population_sizing.next_turn(
            _settings(search), search.problem.space, cast(Sizing, state.sizing)
        )

    def parents(self, key: Key, search: Search, state: State) -> Int[Array, "pairs 2"]:
        turn = self.turn(search, state)
        return _population_sizing.parents(key, _settings(search), search.batching, state.population, turn)


def _settings(search: Search) -> ASCHEA:
    return cast(ASCHEA, search.algorithm)
