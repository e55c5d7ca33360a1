"""All that a search knows about a problem's scores beyond `evaluate`."""

from dataclasses import dataclass
from typing import Any

from jaxtyping import Array, Float, Int

from jaxperm._evaluators._forms import Form
from jaxperm._evaluators._scoring import Scoring
from jaxperm._evaluators._sums import Links, Sums
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import Pytree


@dataclass(frozen=True, eq=False)
class Evaluator(Pytree):
    """Scores are counted as in `Values`: the searched objectives, and then the constraints."""

    scales: Float[Array | Any, "M+C"]
    """How much a small move changes each score."""
    tolerances: Float[Array | Any, "M+C"]
    """By how much rounding can make a short cut differ from `evaluate`."""
    dtypes: tuple[str, ...]
    work: int
    """The array elements that are computed for the scores that no sum explains."""
    sums: list[Sums | None]
    form: Form | None = None
    scan: int | None = None
    """The number of the step of the traced function that is resumed from the first change."""
    trips: int = 0
    streamlines: bool = False
    is_native: bool = True
    """Whether a CPU can compute the rest in a native loop."""
    softened: BaseProblem | None = None
    """A copy with finite costs for what the problem forbids, if it forbids anything. It scores moves."""
    guide: Links | int | None = None
    """Links that say which genes belong together, or the score that has them."""
    neighbours: Int[Array | Any, "blends 2 G+1 K"] | None = None
    blends: Float[Array | Any, "blends M"] | None = None
    """The weights of the objectives for each set of neighbours."""

    @property
    def links(self) -> Links | None:
        if not isinstance(self.guide, int):
            return self.guide
        sums = self.sums[self.guide]
        return sums.links if sums else None

    @property
    def follows_one_way_links(self) -> bool:
        """Whether the first objective is unknown, but goes with one-way links such as setup times."""
        return isinstance(self.guide, Links) and self.guide.is_directed and not (self.form or self.sums[0])

    @property
    def has_pairs(self) -> bool:
        return any(one and one.pairs for one in self.sums)

    @property
    def unexplained(self) -> list[int]:
        return [at for at, one in enumerate(self.sums) if not (one and one.is_trusted)]

    @property
    def trusted(self) -> list[int]:
        """The scores for which the search does without `evaluate`."""
        return (
            self.form.trusted
            if self.form
            else [at for at, one in enumerate(self.sums) if one and one.is_trusted]
        )

    def scored(self, problem: BaseProblem) -> BaseProblem:
        """The one that moves are scored by."""
        return problem if self.softened is None else self.softened

    def scoring(self, problem: BaseProblem) -> Scoring:
        return Scoring(self.scored(problem), self.unexplained, self.scan, self.streamlines)

    def description(self, problem: BaseProblem) -> str:
        names = [*problem.searched, *problem.constraints]
        return "; ".join(f"{name} by {self._way_to_score(at)}" for at, name in enumerate(names))

    def _way_to_score(self, at: int) -> str:
        if self.form:
            return self.form.description
        if at in self.trusted:
            return "the terms that a move changes"
        way = "`evaluate`" if self.scan is None else "`evaluate`, resumed from the first change"
        return f"{way}, if the known terms let a move through" if self.sums[at] else way
