"""Scores that are made of what each list adds, so that a move scores only the lists that it changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxperm._evaluators._forms import Form
from jaxperm._evaluators._peaks import with_slopes
from jaxperm._evaluators._separators import Separators
from jaxperm._evaluators._streamlining import streamlined
from jaxperm._model._list_functions import totals_along
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, list_count, stop_limits
from jaxperm._tracing._snapshot import Code
from jaxperm._tracing._staging import staged
from jaxperm.kernels import PAD, iota, load
from jaxperm.kernels._native import HASTY_OPTIONS
from jaxperm.kernels.types import Flag, Index

State = list[Shaped[Array, ""]]
Parts = list[Float[Array, ""]]
_TOLERANCE, _NEGLIGIBLE = 2e-5, 0.01
SUM, MAX, OTHER = "sum", "max", "other"


class Part(NamedTuple):
    """One of the numbers that a list adds. Lower is better."""

    score: int
    """Counted as in `Values`. -1 for a part that the function `combine` takes."""
    way: str
    """How the lists' numbers make a summand of that score."""
    guides: int | None = None
    """If it is no part of the score, but only gives a slope to one: the number of that part."""


class Walk(NamedTuple):
    """The functions that score one list, stop by stop. Each takes the number of the list first."""

    start: Callable[[Index], State]
    visit: Callable[[Index, State, Index], State]
    finish: Callable[[Index, State], Parts]
    """Of a list that has stops."""
    empty: Float[Array, "V P"]
    combine: Callable[[Float[Array, "V P"]], Float[Array, "M+C"]] | None
    """The scores that are neither sums nor maxima, and 0 for the others."""
    whole: Callable[[Index, Int[Array, "n"], Index], Parts] | None
    """Takes padded stops and their number. If it is there, the steps only guess."""


class Items(NamedTuple):
    """What is placed: each occurrence that a node may have."""

    nodes: Int[Array | Any, "n"]
    is_optional: Bool[Array | Any, "n"] | None
    absences: Float[Array | Any, "n M+C"] | None
    """What it adds to each score to leave an item out."""
    neighbours: Int[Array | Any, "n K"]
    """The item itself, and then those that suit it best."""
    landmarks: Float[Array | Any, "n landmarks"]
    """How far it is from a few others."""
    ranks: Int[Array | Any, "keys n"]
    """By each thing that a list with only this item has, such as its cost or its load."""
    partners: Int[Array | Any, "2 n"] | None = None
    """The first and the second item of its pair. Both are the item itself if it has no partner."""
    may_join: Bool[Array | Any, "n V"] | None = None
    bounds: Int[Array | Any, "2 n A"] | None = None
    """All items that must come before it on a list, and all that must follow. It pads its own rows."""
    real: Index | Any = None
    """If only so many are real. The others fill a size class, and no list may take them."""

    @property
    def are_real(self) -> Bool[Array, "n"] | bool:
        return True if self.real is None else iota(len(self.nodes)) < self.real

    def pair_of(self, item: Index) -> tuple[Index, Index]:
        if self.partners is None:
            return item, item
        return load(self.partners[0], item), load(self.partners[1], item)


@dataclass(frozen=True, eq=False)
class Lists(Form):
    description = "the lists that a move changes"
    code: Code
    """Snapshots of the functions of a `Walk`, which take the problem first."""
    space: Space
    """The problem's, unless that has `separators` of its own."""
    objectives: int
    parts: tuple[Part, ...] = ()
    widths: tuple[int, ...] = ()
    """If lists can only be scored as a whole: their padded lengths. The steps then only guess."""
    separators: Separators | None = None
    offsets: Float[Array | Any, "M+C"] | None = None
    """The constants of the objectives, for a form that was found rather than declared."""
    is_ranked: bool = False
    """Whether each objective only counts between plans that are equal in those before it."""
    drifts: tuple[bool | np.bool_, ...] = ()
    """For each number of the state: whether a change to it lasts to the end, and moves nothing else.

    Python's truth values are compiled in, and NumPy's are data.
    """
    peaks: tuple[int, ...] = ()
    """The numbers of the state that are running maxima, and that an objective rises with."""
    peak_ranges: Float[Array | Any, "peaks 2"] | Any = None
    items: Items | Any = None
    kinds: Int[Array | Any, "V"] | Any = None
    """Lists of one kind score alike."""
    has_kinds: bool = False
    scales: Float[Array | Any, "M+C"] | Any = None
    """How much one stop usually changes each score."""

    @property
    def trusted(self) -> list[int]:
        return [] if self.offsets is None else list(range(len(self.offsets)))

    @property
    def is_separable(self) -> bool:
        """Whether a list can be scored without a look at the others."""
        return "combine" not in self.code.functions

    @property
    def can_be_divided(self) -> bool:
        """Whether changes to different lists can be made at the same time."""
        return self.is_separable and not stop_limits(self.space)

    def allows(self, stops: Index) -> Flag:
        """Whether a plan may have so many."""
        limits = stop_limits(self.space)
        return (limits[0] <= stops) & (stops <= limits[1]) if limits else jnp.bool_(True)

    @property
    def bare(self) -> "Lists":
        """Without what a survey adds, so that all that is compiled for it serves before and after that."""
        parts = tuple(part for part in self.parts if part.guides is None)
        return Lists(self.code, self.space, self.objectives, parts, self.widths, self.separators)

    def walk(self, problem: BaseProblem) -> Walk:
        """Call this outside any loop."""
        functions = {name: staged(one, problem, streamlined) for name, one in self.code.functions.items()}
        numbers = jnp.arange(list_count(self.space), dtype=jnp.int32)
        empty = jnp.stack(jax.vmap(functions["empty"])(numbers), axis=1)

        def whole(number: Index, stops: Int[Array, "n"], size: Index) -> Parts:
            branches = [
                lambda width=width: functions[f"whole {width}"](number, stops[:width])
                for width in self.widths
            ]
            return lax.switch(sum((size > width).astype(jnp.int32) for width in self.widths), branches)

        steps, combine = (
            (functions["start"], functions["visit"], functions["finish"]),
            functions.get("combine"),
        )
        if guided := [part.guides for part in self.parts if part.guides is not None]:
            steps = with_slopes(steps, self.peaks, self.peak_ranges, guided)
            empty = jnp.concatenate([empty, empty[:, np.array(guided)]], axis=1)
            combine = combine and (lambda parts: functions["combine"](parts[:, : -len(guided)]))
        return Walk(*steps, empty, combine, whole if self.widths else None)

    def scores(self, walk: Walk, parts: Float[Array, "V P"], is_out: Bool[Array, "n"]) -> Float[Array, "M+C"]:
        """But for constants."""
        scores = self._combined(walk, parts, len(self.scales))
        if self.items.absences is None:
            return scores
        return scores + jnp.where(is_out[:, None], self.items.absences, 0).sum(axis=0)

    def _combined(self, walk: Walk, parts: Float[Array, "V P"], count: int) -> Float[Array, "M+C"]:
        scores = [jnp.float32(0)] * count if walk.combine is None else list(walk.combine(parts))
        for (score, way, guides), column in zip(self.parts, parts.T, strict=True):
            if way != OTHER and guides is None:
                scores[score] += column.max() if way == MAX else column.sum()
        return jnp.stack(scores)

    def values_of(
        self, problem: BaseProblem, rows: Int[np.ndarray, "rows L"]
    ) -> Float[np.ndarray, "rows M+C"]:
        """On the host."""
        values = map(partial(_values, self.bare, problem), rows)
        return np.array(list(values), float) + np.asarray(self.offsets)[None]

    def refuted(
        self, problem: BaseProblem, rows: Int[np.ndarray, "rows L"], true: Float[np.ndarray, "rows M+C"]
    ) -> set[int]:
        own, objectives = self.values_of(problem, rows), self.objectives
        own[:, objectives:], true = (
            np.maximum(own[:, objectives:], 0),
            np.hstack([true[:, :objectives], np.maximum(true[:, objectives:], 0)]),
        )
        errors = _TOLERANCE * (np.maximum(abs(own), abs(true)) + abs(np.asarray(self.offsets))[None] + 1)
        if self.scales is not None:
            # A limit that is just met may be missed by rounding.
            errors[:, objectives:] += _NEGLIGIBLE * np.asarray(self.scales)[None, objectives:]
        agrees = abs(own - true) <= errors
        # An excess need only be 0 at the same times: `evaluate` may count a late return again for each -1.
        agrees[:, objectives:] |= ((own > 0) & (own < true))[:, objectives:]
        return set(np.flatnonzero(~agrees.all(axis=0)).tolist())


@partial(jax.jit, compiler_options=HASTY_OPTIONS)
def _values(form: Lists, problem: BaseProblem, sequence: Int[Array, "L"]) -> Float[Array, "M+C"]:
    walk, space = form.walk(problem), form.space
    sequence = form.separators.read(problem.space, sequence) if form.separators else sequence
    if walk.whole:
        rows = space.split(sequence) if space.lists else sequence[None]
        parts = lax.map(
            lambda row: jnp.stack(walk.whole(*row)), (iota(len(rows)), rows, (rows != PAD).sum(axis=1))
        )
    else:
        parts = totals_along(
            space, sequence, walk.start, walk.visit, lambda *args: jnp.stack(walk.finish(*args)), walk.empty
        )
    return form._combined(walk, parts, form.objectives + len(problem.constraints))
