"""The two ways in which a problem's own local search can put a whole population to work."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxperm.kernels.types import Flag, Genes, Index, Key, Share


class Division(NamedTuple):
    """The members improve different parts of one sequence, and their gains are merged."""

    divide: Callable[[Key, Genes, int], Any]
    """Takes the number of members too, and gives any pytree that describes the parts."""
    improve: Callable[[Key, Any, Index, int, tuple[Share, Share]], Any]
    """Takes the parts, a member's number, its moves, and the search's progress before and after them."""
    merge: Callable[[Any, Any], Genes]
    """Takes the parts, and what `improve` gave for all members, stacked."""
    moves: Callable[[int], Index | int]
    """For a number of members: about how many moves each should make before the next merge."""


class Breeding(NamedTuple):
    """Children of good sequences are improved, and join a population whose members keep their distance."""

    cross: Callable[[Key, Genes, Genes, Flag], Any]
    """Takes two parents, and whether to start afresh from the first alone. Gives any pytree."""
    improve: Callable[[Key, Any, int], Genes]
    """Takes that and the moves to make, and gives the child."""
    distance: Callable[[Genes, Genes], Index]
    """How much two sequences differ, as a whole number."""
    moves: Index | int
    """That a child needs."""
    in_a_hurry: Division | None = None
    """Takes the place of breeding, unless the search has `least_seconds` and no limit on its counts."""
    least_seconds: float = 35
    """The shortest search in which the population converges."""
