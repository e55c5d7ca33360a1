"""What exact methods have shown about an instance."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Proof:
    """Return one from `prior_proof`, or yield one from `repair`. A search ends once it is shown optimal."""

    lower_bound: float | None = None
    """On the only objective. It counts only if that is minimised."""
    is_complete: bool = False
    """Whether the sequences so far hold the whole optimal front."""

    def _joined(self, other: "Proof") -> "Proof":
        bounds = [bound for bound in (self.lower_bound, other.lower_bound) if bound is not None]
        return Proof(max(bounds, default=None), self.is_complete or other.is_complete)

    def _shows_optimal(self, feasible_value: float | None) -> bool:
        if self.lower_bound is None or feasible_value is None:
            return self.is_complete
        return self.is_complete or feasible_value <= self.lower_bound
