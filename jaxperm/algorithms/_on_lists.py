"""What the methods share that search a problem's lists."""

from typing import ClassVar, cast

import jax

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._lists import Lists, Walk
from jaxperm._list_search._appending import appended, can_append
from jaxperm._list_search._climate import Climate
from jaxperm._list_search._plans import Plan, genes_of, plan_of
from jaxperm._model._space import gene_dtype, list_count
from jaxperm.algorithms._search import Method, Search, Survival, chain_count
from jaxperm.kernels import iota
from jaxperm.kernels.types import Genes, Share

# About a tenth of a second on a CPU core, with up to so many stops on a list.
_MOVES, _SHORT_LIST, _FEWEST_MOVES = 4096, 64, 256
_WORK_IN_A_GENERATION, _MOST_LONGER = 2**24, 16

_SKIPPED_IN_A_REVISION = 0.5
_TRIPS, _FEWEST_SWEEPS, _MOST_SWEEPS = 2048, 8, 64


class OnLists(Method):
    reads: ClassVar[tuple[str, ...]] = ("improve_steps", "improve_limit", "structure")
    has_chains = seldom_evaluates = True
    runs_on_either_path = False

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

    @property
    def lists(self) -> int:
        return list_count(self.form.space)

    def walk(self, search: Search) -> Walk:
        return self.form.walk(self._evaluator.scored(search.problem))

    def plan_of(self, search: Search, x: Genes) -> Plan:
        separators = self.form.separators
        return plan_of(self.form.space, separators.read(search.problem.space, x) if separators else x)

    def genes_of(self, search: Search, plan: Plan) -> Genes:
        space, separators, x = search.problem.space, self.form.separators, genes_of(self.form.space, plan)
        return (separators.written(space, x) if separators else x).astype(gene_dtype(space))

    @property
    def has_a_quick_plan(self) -> bool:
        return can_append(self.form)

    def quick_plan(self, search: Search) -> Genes:
        return self.genes_of(search, appended(self.form, self.walk(search)))

    @property
    def usual_sweeps(self) -> int:
        """In one generation. Each takes a trip for every stop of the longest list."""
        return max(_FEWEST_SWEEPS, min(_MOST_SWEEPS, _TRIPS * self.lists // self.items))

    @property
    def usual_moves(self) -> int:
        """Of a chain in one generation."""
        stops = max(self.items // self.lists, _SHORT_LIST)
        moves = max(_FEWEST_MOVES, _MOVES * _SHORT_LIST // stops // (4 if self.form.widths else 1))
        # Each generation ends in a call of `evaluate`, whose rows may be as long as the whole sequence.
        return moves * min(max(self._evaluator.work // _WORK_IN_A_GENERATION, 1), _MOST_LONGER)

    def stage(self, search: Search, share: Share) -> Share:
        """Where a schedule is after this share of the time. Heat would lose what a revision starts from."""
        return (
            _SKIPPED_IN_A_REVISION + (1 - _SKIPPED_IN_A_REVISION) * share
            if search.problem._is_a_revision
            else share
        )

    def first_climates(self, search: Search) -> Climate:
        first = Climate.first(self.form)
        return jax.vmap(lambda _: first)(iota(chain_count(search.algorithm)))
