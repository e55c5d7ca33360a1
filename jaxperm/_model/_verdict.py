"""What a checker says of a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Verdict:
    """A checker's findings. A plan without faults is feasible."""

    objectives: Mapping[str, float]
    faults: Sequence[str] = field(default_factory=tuple)

    @property
    def feasible(self) -> bool:
        return not self.faults
