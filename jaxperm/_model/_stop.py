"""When a search ends."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from jaxperm._support._errors import InputError, real_number, require_kind, whole_number


@dataclass(frozen=True, kw_only=True)
class Stop:
    """Limits on a search, which ends at the first one reached. A `Stop` keeps no state between runs."""

    seconds: float | None = None
    """Wall time of the whole call, compiling included. Other limits count earlier runs of a checkpoint."""
    generations: int | None = None
    """After the first population, which is generation 0."""
    evaluations: int | None = None
    """The generation that reaches this count is completed."""
    target: float | Mapping[str, float] | None = None
    """A value for the only objective, or values by name, that one feasible solution must reach."""
    stagnation: int | None = None
    """Generations in a row that add nothing to the best front."""
    feasible: bool | None = None
    """If true, the first feasible solution ends the search."""

    @property
    def _deadline(self) -> float:
        return math.inf if self.seconds is None else self.seconds

    @property
    def _must_repeat(self) -> bool:
        """Whether a seed must fix the result. Not so under a clock, unless the user has set a count."""
        return self.seconds is None or self._is_counted

    @property
    def _is_counted(self) -> bool:
        return self.generations is not None or self.evaluations is not None

    def _as_default(self) -> "Stop":
        """For a preset's limits, which apply because the user has set none."""
        return _PresetCounts(**vars(self)) if self._is_counted else self

    def _for_compiling(self) -> "Stop":
        """Limits under which a search only compiles what it would run under these."""
        return Stop(seconds=0, generations=1 if self._must_repeat else None)

    def __post_init__(self) -> None:
        settings = vars(self)
        require_kind("feasible", self.feasible, bool | None, "true or false")
        settings["feasible"] = self.feasible or None
        if all(value is None for value in settings.values()):
            raise InputError(f"a search needs at least one limit: {', '.join(settings)}")
        if self.seconds is not None:
            settings["seconds"] = real_number("seconds", self.seconds, 0)
        for name, least, most in (
            ("generations", 0, 2**31 - 2),
            ("evaluations", 1, 2**63),
            ("stagnation", 1, 2**30),
        ):
            if settings[name] is not None:
                settings[name] = whole_number(name, settings[name], least, most)
        if isinstance(self.target, Mapping) and self.target:
            settings["target"] = {
                name: real_number(f"the target for {name}", value) for name, value in self.target.items()
            }
        elif self.target is not None:
            settings["target"] = real_number("target", self.target)


class _PresetCounts(Stop):
    @property
    def _must_repeat(self) -> bool:
        return self.seconds is None


class UntilSettled(Stop):
    """Also ends a search once its method has nothing more to gain. The plan chooses the `stagnation`."""
