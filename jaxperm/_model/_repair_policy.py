"""Which individuals are repaired, how, and for how long."""

from dataclasses import dataclass

from jaxperm._support._errors import InputError, real_number, require_choice, require_kind, whole_number

SELECTIONS = ("best", "nearly-feasible", "random")
DEFAULT_SOLVER = "HIGHS"


@dataclass(frozen=True, kw_only=True)
class Repair:
    """Sends some offspring to the problem's `repair`, and their answers back into the population."""

    method: str = "repair"
    """The problem's `repair`, or the name of one of its `repairs`."""
    select: str = "best"
    """The "best" begin with the best front, the "nearly-feasible" with the least violation above zero."""
    share: float = 0.05
    """The most of one generation that are selected. At least one is."""
    seconds: float = 5.0
    """The limit on one call."""
    time_share: float = 0.5
    """The share of the search's time for which each worker may be busy."""
    workers: int = 1
    """How many processes repair at once."""
    solver: str = DEFAULT_SOLVER
    """Any that CVXPY has installed."""
    synchronous: bool = False
    """Whether each generation waits for its answers, which makes a run repeatable."""
    evaluates: bool = False
    """Whether children compete only as they come back. It counts if all are repaired, synchronously."""
    background: str | None = None
    """Another method, which one more worker tries on the best individuals. No generation waits for it."""

    def __post_init__(self) -> None:
        settings = vars(self)
        require_choice("selection for repair", self.select, SELECTIONS)
        for name, most in (("share", 1), ("time_share", 1), ("seconds", 1e6)):
            settings[name] = real_number(name, settings[name], 0, most)
            if not settings[name]:
                raise InputError(f"{name} must be above 0. To do without repair, set `repair` to false")
        settings["workers"] = whole_number("workers", self.workers, 1, 256)
        require_kind("synchronous", self.synchronous, bool, "true or false")
        require_kind("evaluates", self.evaluates, bool, "true or false")
        require_kind("background", self.background, str | None, "a name")
        for name in ("method", "solver"):
            if not isinstance(settings[name], str):
                raise InputError(f"{name} must be a name, not {settings[name]!r}")
        settings["solver"] = self.solver.upper()
