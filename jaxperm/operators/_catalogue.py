"""The built-in operators by name, each in the form that serves a space, or else the reason why none does."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxperm._model._population import Scores
from jaxperm._model._prefixes import Prefixes, scored_whole
from jaxperm._model._space import Space, bounds_of
from jaxperm._support._errors import InputError, whole_number
from jaxperm.kernels import random
from jaxperm.kernels.types import Genes, Index, Key
from jaxperm.operators import _construction, _neighbouring, _positional, _recounting, _substrings, _swapping
from jaxperm.operators._alignment import ALIGNMENTS
from jaxperm.operators._bounds import Bounds, fitted, has_fixed_counts
from jaxperm.operators._crossover import CROSSOVERS, Crossover
from jaxperm.operators._frame import Frame, Modes, change_mode
from jaxperm.operators._mutation import MUTATIONS, Mutation
from jaxperm.operators._uniform_like import MOST_CANDIDATES, extended_uniform_like, uniform_like

_POSITIONAL: dict[str, Callable[..., Any]] = {
    "apx": _positional.alternating_position,
    "cx": _positional.cycle,
    "erulx": partial(extended_uniform_like, in_random_order=True),
    "eulx": extended_uniform_like,
    "mpx": _positional.maximal_preservative,
    "nbx": _positional.node_based,
    "obx": _positional.order_based,
    "ox": _positional.order,
    "pbx": _positional.position_based,
    "rulx": partial(uniform_like, in_random_order=True),
    "spx": _swapping.swap_path,
    "ulx": uniform_like,
    "universal-pmx": _swapping.universal_partially_mapped,
}
_NEIGHBOURING: dict[str, Callable[..., Any]] = {
    "aex": _neighbouring.alternating_edges,
    "erx": _neighbouring.edge_recombination,
    "hgrex": partial(_neighbouring.guided_heuristic, is_greedy=True),
    "hprox": partial(_neighbouring.guided_heuristic, is_greedy=False),
    "hrndx": _neighbouring.random_heuristic,
}
# With how many numbers each takes, as in "exchange(2,3)".
_SEQUENCE_MUTATIONS: dict[str, tuple[Callable[..., Genes], int]] = {
    "append": (partial(_recounting.insert, at_end=True), 0),
    "central-exchange": (_substrings.central_exchange, 1),
    "exchange": (_substrings.exchange, 2),
    "exchange-ids": (_recounting.exchange_ids, 0),
    "exchange-n-ids": (partial(_recounting.exchange_ids, only_first=True), 0),
    "insert": (_recounting.insert, 0),
    "move-all": (_substrings.move_all, 1),
    "relocate": (_substrings.relocate, 1),
    "remove": (_recounting.remove, 0),
    "replace": (_recounting.replace, 0),
    "reverse-exchange": (partial(_substrings.exchange, turns=True), 2),
    "reverse-relocate": (partial(_substrings.relocate, turns=True), 1),
}
_SIMPLE_MUTATIONS = {**MUTATIONS, "two-opt": MUTATIONS["inversion"]}
CROSSOVER_NAMES = tuple(sorted({*CROSSOVERS, *_POSITIONAL, *_NEIGHBOURING}))
MUTATION_NAMES = tuple(sorted({*_SIMPLE_MUTATIONS, *_SEQUENCE_MUTATIONS, "change-mode"}))
CONSTRUCTION_NAMES = ("random", "random-replicate", "greedy", "nearest-neighbor")
NEED_SCORES = ("erulx", "eulx", "hgrex", "hprox", "spx", "greedy", "nearest-neighbor")
_LONGEST_TABLE = 2048
# Visits of a gene for one sequence; this many take about a minute.
_MOST_CONSTRUCTION_WORK = 2**36
_HEAVY_PENALTY = 1e9


class OperatorContext(NamedTuple):
    """What a built-in operator may use besides its parents."""

    space: Space
    alignment: str = "back-fill"
    score: Callable[[Genes], Scores] | None = None
    weights: Float[Array, "C"] | None = None
    """The algorithm's penalty for each constraint, if it has any."""
    own_prefixes: Prefixes | None = None
    in_lockstep: bool = False
    """Whether the operator will run under `vmap`. It then prices all its choices at once."""

    def prefixes(self, kind: str, name: str) -> Prefixes:
        return self.own_prefixes or scored_whole(self.space.max_length, self.scorer(kind, name))

    def price(self, scores: Scores) -> _neighbouring.Price:
        """Beside a heavy penalty the objective is lost in rounding, so it also comes alone."""
        heavy = jnp.full_like(scores.violations, _HEAVY_PENALTY)
        weights = heavy if self.weights is None else self.weights
        whole, alone = (scores.penalised(one).astype(jnp.float32) for one in (weights, jnp.zeros_like(heavy)))
        return whole, alone

    def scorer(self, kind: str, name: str) -> Callable[[Genes], Scores]:
        if self.score is None:
            raise InputError(f"the {kind} {name!r} scores sequences as it goes, so it needs an `evaluate`")
        return self.score


def stem(name: str) -> str:
    return name.partition("(")[0].strip()


def crossover(name: str, context: OperatorContext) -> Crossover:
    return _framed(partial(_crossover, name), context)


def mutation(name: str, context: OperatorContext) -> Mutation:
    if name != "change-mode":
        return _framed(partial(_mutation, name), context)
    if not context.space.modes:
        raise InputError(f"the mutation {name!r} needs a space that was made with `with_modes`")
    return lambda key, problem, x: change_mode(key, context.space, x)


def construction(name: str, context: OperatorContext, population: Index | int) -> Callable[[Key], Genes]:
    def of_core(inner: OperatorContext) -> Callable[..., Genes]:
        build = _constructor(name, inner, population)
        return lambda key, problem: build(key)

    return partial(_framed(of_core, context), problem=None)


def _framed(operator_for: Callable[[OperatorContext], Callable[..., Genes]], context: OperatorContext) -> Any:
    """Applies an operator between the fixed ends, and hands the parents' modes on to the child."""
    if context.space.ends == (None, None) and not context.space.modes:
        return operator_for(context)
    frame, score = Frame(context.space), context.score

    def inner(core: Space, modes: Modes) -> OperatorContext:
        guide = score and (lambda x: score(frame.dressed(x, modes)))
        return context._replace(space=core, score=guide, own_prefixes=None)

    if frame.core:
        # Raises now if the operator cannot serve the space.
        operator_for(inner(frame.core, None))

    def operate(key: Key, problem: Any, *parents: Genes) -> Genes:
        modes = frame.inherited_modes(key, *parents)
        if not frame.core:
            return frame.dressed(jnp.zeros(0, jnp.int32), modes)
        # Of a problem, the built-in operators need only the space, so their context stands in for it.
        own = inner(frame.core, modes)
        return frame.dressed(operator_for(own)(key, own, *map(frame.stripped, parents)), modes)

    return operate


def _crossover(name: str, context: OperatorContext) -> Crossover:
    space = context.space
    if (
        name in CROSSOVERS
        and space.is_permutation
        and (context.alignment != "greedy-uniform" or name not in _POSITIONAL)
    ):
        return CROSSOVERS[name]
    if name not in _POSITIONAL and name not in _NEIGHBOURING:
        raise InputError(
            f"the crossover {name!r} needs permutations, and this problem's space has other sequences. "
            f"These serve it: {', '.join(sorted({*_POSITIONAL, *_NEIGHBOURING}))}"
        )
    if name in _POSITIONAL and context.alignment == "greedy-uniform" and space.max_length > _LONGEST_TABLE:
        raise InputError(
            f"the alignment 'greedy-uniform' keeps a square table, and serves sequences of up to "
            f"{_LONGEST_TABLE:,} nodes, not {space.max_length:,}"
        )
    score = context.scorer("crossover", name) if name in NEED_SCORES else None

    def cross(key: Key, problem: Any, x: Genes, y: Genes) -> Genes:
        bounds = Bounds.of(space)
        if name in _NEIGHBOURING:
            pricing = [context.prefixes("crossover", name), context.price] if score else []
            rule = _NEIGHBOURING[name](bounds, x, y, *pricing)
            child = _neighbouring.walked(key, bounds, rule, context.in_lockstep)
            return _recounting.lengthened(key, space, child, x, y)
        pair = ALIGNMENTS[context.alignment](random.derive(key, 2), bounds, x, y)
        guide = [lambda nodes: context.price(score(fitted(bounds, nodes)))[0]] if score else []
        child = fitted(bounds, _POSITIONAL[name](key, bounds, pair, *guide))
        return _recounting.lengthened(key, space, child, x, y)

    return cross


def evaluations_within(name: str, differences: Index, has_prefixes: bool) -> Index:
    """About how many sequences a crossover scores, if its parents differ at so many positions."""
    if name in ("eulx", "erulx"):
        # Assumes that one such position in eight ends up foreign to both. Each swap tries all pairs left.
        return 1 + jnp.minimum(differences // 8, MOST_CANDIDATES) ** 3 // 12
    if name in ("hgrex", "hprox") and has_prefixes:
        return jnp.ones_like(differences)
    return 2 * differences * (name in NEED_SCORES)


def _mutation(name: str, context: OperatorContext) -> Mutation:
    space = context.space
    function, takes = _SEQUENCE_MUTATIONS.get(stem(name), (None, 0))
    listed = re.fullmatch(r"[a-z-]+(?: *\(( *[0-9]{1,9} *(?:, *[0-9]{1,9} *)*)\))?", name)
    numbers = [int(word) for word in listed[1].split(",")] if listed and listed[1] else []
    if not listed or len(numbers) not in (0, takes):
        example = f"{stem(name)}({','.join('2' * takes)})" if takes else stem(name)
        raise InputError(f"the mutation {name!r} must be written like {example!r}")
    if function is None:
        return _SIMPLE_MUTATIONS[name]
    for number in numbers:
        whole_number(f"each number of the mutation {name!r}", number, 1, space.max_length)
    if name in ("append", "insert", "remove") and has_fixed_counts(space):
        raise InputError(f"the mutation {name!r} changes a sequence's length, and this problem's is fixed")
    if name == "replace" and has_fixed_counts(space):
        raise InputError(f"the mutation {name!r} changes which nodes occur, and this problem's are fixed")
    return lambda key, problem, x: function(key, space, x, *numbers)


def _constructor(name: str, context: OperatorContext, population: Index | int) -> Callable[[Key], Genes]:
    space = context.space
    if construction_work(name, space) > _MOST_CONSTRUCTION_WORK:
        raise InputError(
            f"the construction {name!r} would take minutes for each sequence, with {space.nodes:,} nodes and "
            f"a length of {space.max_length:,}. Use 'random'"
        )
    if name not in NEED_SCORES:
        build = _construction.random_sequence if name == "random" else _construction.random_replicate
        return lambda key: build(key, space)
    score, seeds = context.scorer("construction", name), -(-population // space.nodes)
    guide = score if name == "greedy" else context.prefixes("construction", name)
    return lambda key: _construction.grown(key, space, guide, seeds, context.in_lockstep)


def construction_work(name: str, space: Space) -> int:
    """About how many genes are visited to build one sequence."""
    lower = bounds_of(space)[0]
    least = max(int(lower.sum()), space.min_length)
    appending = least * space.nodes * space.max_length
    # Every copy is held at once, so it counts for more than its time.
    replicating = 2**10 * space.nodes * int(lower.max())
    costs = {"nearest-neighbor": appending, "greedy": appending * least // 3}
    return replicating if name == "random-replicate" else costs.get(name, space.max_length)
