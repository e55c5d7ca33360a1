"""What a recogniser gives. It is a function of the `Trials` and of the evaluator so far."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._model._list_functions import ListFunctions
from jaxperm._tracing._elements import OpaqueError

# A user's function may hold any operation. One that we misread must cost them no more than the structure.
UNREADABLE = ArithmeticError, AttributeError, LookupError, RuntimeError, OpaqueError, TypeError, ValueError
# Shorter sequences are evaluated as fast as a move is scored, and no guess should cost them their optimum.
SHORTEST = 13


class Finding(NamedTuple):
    evaluator: Evaluator
    words: Sequence[tuple[int, str]] = ()
    """What the user is told, each with the number of its score."""
    is_final: bool = False
    """Whether it says all, in place of what was found before."""
    lists: ListFunctions | None = None
