"""What a recogniser gives. It is a function of the `Trials` and of the evaluator so far."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxperm._evaluators._evaluator import Evaluator


class Finding(NamedTuple):
    evaluator: Evaluator
    words: Sequence[tuple[int, str]] = ()
    """What the user is told, each with the number of its score."""
