"""What passes between a search and its workers."""

from typing import NamedTuple

from jaxperm._model._proof import Proof


class Job(NamedTuple):
    number: int
    sequence: list[int]


class Answer(NamedTuple):
    sequence: list[int]


class Mishap(NamedTuple):
    kind: str
    """One of "failures", "rejected" and "timeouts", under which the result counts it."""
    cause: str


class Ready(NamedTuple):
    """The worker has started, or has finished a call."""


Message = Proof | Answer | Mishap | Ready
