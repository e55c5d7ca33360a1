"""All that a search knows about a problem beyond `evaluate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from jaxperm._model._problem import BaseProblem
from jaxperm._structure._bookings import Shop
from jaxperm._structure._max_plus import Line
from jaxperm._structure._scoring import Scoring
from jaxperm._structure._sums import Links, Margins, Sums
from jaxperm.kernels import Pytree


class Structure(Pytree):
    """Scores are counted as in `Values`: the searched objectives, and then the constraints."""

    def __init__(self, scales: Any, tolerances: Any, dtypes: Sequence[str], work: int) -> None:
        self.scales: Float[Array, "M+C"] = scales
        """How much a small move changes each score."""
        self.tolerances: Float[Array, "M+C"] = tolerances
        """By how much rounding can make a short cut differ from `evaluate`."""
        self.softened: BaseProblem | None = None
        """A copy with finite costs for what the problem forbids, if it forbids anything. It scores moves."""
        self.dtypes, self.work = tuple(dtypes), work
        self.sums: list[Sums | None] = [None] * len(dtypes)
        self.scan: int | None = None
        self.trips, self.streamlines = 0, False
        self.is_native = True
        """Whether a CPU can compute the rest in a native loop."""
        self.shop: Shop | None = None
        self.line: Line | None = None
        self.offset = np.float64(0)
        """With either, the only score is its makespan and this much more."""
        self.swaps = False
        """Whether the only score is a sum over pairs that is best searched by swaps alone."""
        self.margins: Margins | None = None
        """With these, the only score depends on nothing but which of each two genes comes first."""
        self.guide: Links | int | None = None
        """Links that say which genes belong together, or the score that has them."""
        self.neighbours: Int[Array | Any, "blends 2 G+1 K"] | None = None
        self.blends: Float[Array | Any, "blends M"] | None = None
        """The weights of the objectives for each set of neighbours."""

    @property
    def links(self) -> Links | None:
        sums = self.sums[self.guide] if isinstance(self.guide, int) else None
        return sums.links if sums else self.guide if isinstance(self.guide, Links) else None

    @property
    def has_pairs(self) -> bool:
        return any(one and one.pairs for one in self.sums)

    @property
    def specialist(self) -> str | None:
        """In words, if a search of its own takes the place of the general moves."""
        searches = {
            "tabu search on critical paths": self.shop,
            "insertion scored at many gaps at once": self.line or self.margins,
            "tabu search that scores every swap": self.swaps,
        }
        return next((name for name, applies in searches.items() if applies), None)

    @property
    def unexplained(self) -> list[int]:
        return [at for at, one in enumerate(self.sums) if not (one and one.is_trusted)]

    @property
    def trusted(self) -> list[int]:
        """The scores for which the search does without `evaluate`."""
        return (
            [0]
            if self.shop or self.line
            else [at for at, one in enumerate(self.sums) if one and one.is_trusted]
        )

    def scoring(self, problem: BaseProblem) -> Scoring:
        return Scoring(
            problem if self.softened is None else self.softened, self.unexplained, self.scan, self.streamlines
        )
