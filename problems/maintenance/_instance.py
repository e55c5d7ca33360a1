"""An instance on the host. Periods and starts are counted from 0 here, and from 1 in files and plans."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

TOLERANCE = 1e-5
_MOST_DECIMALS = 6


class Decimals(NamedTuple):
    """Exactly the numbers that were read, in half the memory if they have few digits."""

    stored: Shaped[np.ndarray, "k"]
    divisor: float

    @classmethod
    def of(cls, values: Float[np.ndarray, "k"]) -> "Decimals":
        for divisor in 10.0 ** np.arange(_MOST_DECIMALS + 1):
            # A few values rule out most divisors.
            if (np.rint(values[:64] * divisor) / divisor != values[:64]).any():
                continue
            if ((whole := np.rint(values * divisor)) / divisor == values).all():
                if max(whole.max(initial=0), -whole.min(initial=0)) < 2**31 - 1:
                    return cls(whole.astype(np.int32), float(divisor))
                break
        return cls(values, 1.0)

    @classmethod
    def joined(cls, parts: list["Decimals"]) -> "Decimals":
        if len({(part.stored.dtype, part.divisor) for part in parts}) == 1:
            return cls(np.concatenate([part.stored for part in parts]), parts[0].divisor)
        return cls.of(np.concatenate([np.zeros(0), *(part.at() for part in parts)]))

    def at(self, places: slice | Int[np.ndarray, "..."] = slice(None)) -> Float[np.ndarray, "..."]:
        return self.stored[places] / self.divisor


class Workloads(NamedTuple):
    """Those that are not zero."""

    resources: Int[np.ndarray, "w"]
    periods: Int[np.ndarray, "w"]
    starts: Int[np.ndarray, "w"]
    amounts: Decimals


class Risks(NamedTuple):
    """Ragged: for each start only the periods that the work lasts, with each period's own scenarios."""

    periods: Int[np.ndarray, "c"]
    starts: Int[np.ndarray, "c"]
    offsets: Int[np.ndarray, "c+1"]
    values: Decimals


class Intervention(NamedTuple):
    name: str
    durations: Int[np.ndarray, "tmax"]
    """For each start up to the latest."""
    workloads: Workloads
    risks: Risks


class Exclusion(NamedTuple):
    name: str
    one: int
    other: int
    season: int


@dataclass(frozen=True, eq=False)
class Instance:
    interventions: list[Intervention]
    resources: list[str]
    least: Float[np.ndarray, "T C"]
    most: Float[np.ndarray, "T C"]
    seasons: Bool[np.ndarray, "seasons T"]
    exclusions: list[Exclusion]
    scenarios: Int[np.ndarray, "T"]
    quantile: float
    alpha: float

    @property
    def periods(self) -> int:
        return len(self.scenarios)


def allowed_starts(intervention: Intervention, periods: int) -> Bool[np.ndarray, "T"]:
    """Those up to the latest at which the work ends within the horizon."""
    durations = intervention.durations[:periods]
    return np.pad(np.arange(len(durations)) + durations <= periods, (0, periods - len(durations)))
