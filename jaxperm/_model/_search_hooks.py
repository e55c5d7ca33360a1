"""What a problem may offer a search beyond its scores. Each of these is optional."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Int

from jaxperm._model._prefixes import Prefixes
from jaxperm._model._proof import Proof
from jaxperm._model._teamwork import Breeding, Division
from jaxperm._support._errors import ProblemError
from jaxperm.kernels import Pytree
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share


class SearchHooks(Pytree):
    crossovers: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """Operators of the problem's own by name, as `f(key, problem, x, y)`."""
    mutations: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """Operators of the problem's own by name, as `f(key, problem, x)`."""
    local_searches: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """Alternatives to `improve` by name, as `f(key, problem, sequence, steps, progress)`."""
    heuristics: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """Functions `f(problem)` by name, each of which builds one sequence on the host."""
    repairs: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """Alternatives to `repair` by name, as `f(problem, sequence, solve)`."""
    takes_general_operators: ClassVar[bool] = True
    """False if only some sequences of the space mean anything, so that it needs operators of its own."""
    operator_parameters: Any = None
    """Arrays for the problem's own mutations to read, which `adapt_operators` changes during a search."""
    _has_only_defaults = True

    def construct(self, key: Key) -> Genes:
        """Builds one member of the first population from a random `key`, in JAX."""
        return self.sample(key)

    def sample(self, key: Key) -> Genes:
        """Draws a sequence at random, in JAX."""
        raise NotImplementedError

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        """Local search in JAX, applied to children when the algorithm sets `improve_steps`."""
        raise NotImplementedError

    def repair(self, sequence: Int[np.ndarray, "length"], solve: Callable[..., Any]) -> Any:
        """Mends or betters an unpadded sequence, in a worker process. Returns one or None, or yields some.

        `solve(model, gap=0, seconds=inf)` solves a CVXPY problem within the call's time. Its result is
        true if the variables now hold values that satisfy the constraints.
        """
        raise ProblemError(f"{type(self).__name__} has no `repair`")

    def known_links(self) -> Any:
        """On the host: a square table of what it costs for one node to follow another, if you know one."""
        return None

    def known_neighbours(self) -> Any:
        """On the host: for each node, a row of the nodes that suit it best as neighbours, the best first."""
        return None

    def prefix_scorer(self) -> Prefixes | None:
        """A faster way than `evaluate` to score a sequence with one more node, in JAX."""
        return None

    def teamwork(self, in_sweeps: bool) -> Division | Breeding | None:
        """How the members of `Memetic` work together with a local search of the problem's own, in JAX.

        `in_sweeps` says whether the search takes the sweep form.
        """
        return None

    def in_size_class(self, parts: Collection[str]) -> Self | None:
        """A copy for compiled code, with tables and a space of the shapes that similar instances get too.

        `parts` names the construction, local search and operators that the search uses, all of them the
        problem's own. They get and return the same sequences as before, followed by more padding.
        """
        return None

    def improves_in_sweeps(self) -> bool:
        """Whether a move of its own `improve` takes only a few steps on whole arrays, as suits a GPU."""
        return False

    def adapt_operators(self, key: Key, wins: Index, mutations: Index, advanced: Flag) -> Any:
        """The next `operator_parameters`, in JAX, after a generation.

        Args:
            key: The source of its random choices.
            wins: How many of the generation's mutations were improvements.
            mutations: How many there were.
            advanced: Whether the best front gained.
        """
        return self.operator_parameters

    def prior_proof(self) -> Proof:
        """What is known before any search."""
        return Proof()

    def _overrides(self, method: str) -> bool:
        owner = next(kind for kind in type(self).__mro__ if method in vars(kind))
        return "_has_only_defaults" not in vars(owner)

    def _repair_methods(self) -> dict[str, Callable[..., Any]]:
        return ({"repair": type(self).repair} if self._overrides("repair") else {}) | dict(self.repairs)
