"""What a recogniser gives. It is a function of the `Trials` and of the evaluator so far."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._tracing._elements import OpaqueError

# A user's function may hold any operation. One that we misread must cost them no more than the structure.
UNREADABLE = ArithmeticError, AttributeError, LookupError, RuntimeError, OpaqueError, TypeError, ValueError


class Finding(NamedTuple):
    evaluator: Evaluator
    words: Sequence[tuple[int, str]] = ()
    """What the user is told, each with the number of its score."""
