"""Where and how often a search is saved."""

from dataclasses import KW_ONLY, dataclass
from os import PathLike

from jaxperm._support._errors import InputError, real_number, require_kind
from jaxperm._support._types import AnyPath


@dataclass(frozen=True)
class Checkpoint:
    """Saves a search at its start, at intervals, and when a limit, Ctrl-C or SIGTERM ends it."""

    path: AnyPath
    """The file, which each save replaces."""
    _: KW_ONLY
    resume: bool = False
    """Whether to go on from the file if it exists. Without this, it must not exist."""
    seconds: float | None = None
    """The time between two saves. By default 5 s, or more where saving would take over 5% of the time."""

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | PathLike):
            raise InputError(f"a checkpoint needs the path of a file, not {self.path!r}")
        require_kind("resume", self.resume, bool, "true or false")
        if self.seconds is not None:
            vars(self)["seconds"] = real_number("the seconds between checkpoints", self.seconds, 0)
