"""What a checker says of a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Verdict:
    """A checker's findings. A plan without faults is feasible."""

    objectives: Mapping[str, float]
    """The value of each, by name."""
    faults: Sequence[str] = field(default_factory=tuple)
    """A sentence for each rule that the plan breaks."""

    @property
    def feasible(self) -> bool:
        return not self.faults
