"""The protocol that a problem follows."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from jaxtyping import Int

from jaxperm._files.documents import to_json
from jaxperm._model._own_methods import allow_calls_outside_a_search
from jaxperm._model._prefixes import Prefixes
from jaxperm._model._proof import Proof
from jaxperm._model._space import Space, defect, encoded
from jaxperm._model._teamwork import Breeding, Division
from jaxperm._model._verdict import Verdict
from jaxperm._support._errors import InputError, ProblemError, require_choice
from jaxperm._tracing._snapshot import Code
from jaxperm.kernels import Pytree
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BaseProblem(Pytree):
    """All of `jaxperm.Problem` but its defaults for searching, so that no algorithm is known here."""

    space: Space
    objectives: dict[str, str]
    """The name of each objective, and "min" or "max"."""
    constraints: Sequence[str] = ()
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
    wide: bool = False
    """Whether the search must run with JAX's 64-bit types. It does so anyway where 32 bits will not do."""
    takes_general_operators: ClassVar[bool] = True
    """False if only some sequences of the space mean anything, so that it needs operators of its own."""
    identified_by: ClassVar[tuple[str, ...]] = ()
    """The attributes by which checkpoints and studies know the instance. By default all on the device."""
    default_objectives: Sequence[str] = ()
    """Those that are searched unless `optimising` chooses others. By default all."""
    operator_parameters: Any = None
    """Arrays for the problem's own mutations to read, which `adapt_operators` changes during a search."""
    _code: Code = Code()
    _searched: tuple[str, ...] = ()
    _has_only_defaults = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        allow_calls_outside_a_search(cls)

    def evaluate(self, sequence: Genes) -> Any:
        """Scores one sequence in JAX: each objective, then how far each constraint is exceeded.

        Return one number, a tuple or array in that order, or a dict by name.
        """
        raise ProblemError(f"{type(self).__name__} needs a method `evaluate(self, sequence)`")

    def construct(self, key: Key) -> Genes:
        """Builds one member of the first population, in JAX."""
        return self.sample(key)

    def sample(self, key: Key) -> Genes:
        """Draws a sequence at random, in JAX."""
        raise NotImplementedError

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        """Local search in JAX, applied to children when the algorithm sets `improve_steps`.

        `progress` runs from 0 to 1 over the search's budget, for a temperature to follow.
        By default this anneals for `steps` random moves, and needs nothing but `evaluate`.
        """
        raise NotImplementedError

    def repair(self, sequence: Int[np.ndarray, "length"], solve: Callable[..., Any]) -> Any:
        """Mends or betters an unpadded sequence, in a worker process. Returns one or None, or yields some.

        `solve(model, gap=0, seconds=inf)` solves a CVXPY problem within the call's time. Its result is
        true if the variables now hold values that satisfy the constraints.
        """
        raise ProblemError(f"{type(self).__name__} has no `repair`")

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        """Turns an unpadded sequence into a plan that JSON can hold, on the host."""
        return self.space.decode(sequence)

    def check(self, plan: Mapping[str, Any]) -> Verdict | None:
        """Scores a plan independently, on the host. Results then report this in place of `evaluate`."""
        return None

    def draw(self, plan: Mapping[str, Any], ax: "Axes") -> None:
        """Draws a plan on Matplotlib axes, for `jaxperm.plot.solution`. By default, the bare sequence."""
        is_usual = not self._overrides("decode")
        if not is_usual and "sequence" not in plan:
            raise ProblemError(f"{type(self).__name__} has a `decode` of its own, so it needs a `draw` too")
        nodes = self.space.split_modes(encoded(self.space, plan))[0] if is_usual else plan["sequence"]
        ax.plot(nodes, ".")
        ax.set(xlabel="position", ylabel="node")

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
        """How the members of `Memetic` work together with a local search of the problem's own, in JAX."""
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
        """The next `operator_parameters`, in JAX, once so many mutations have made so many improvements."""
        return self.operator_parameters

    def prior_proof(self) -> Proof:
        """What is known before any search."""
        return Proof()

    def _sequence_of(self, plan: Mapping[str, Any]) -> Int[np.ndarray, "length"]:
        """The reverse of `decode`, as far as that is known."""
        sequence = encoded(self.space, plan)
        if self._overrides("decode") and not defect(self.space, sequence):
            own, usual = self.decode(sequence), self.space.decode(sequence)
            if any(to_json(own[key]) != to_json(usual[key]) for key in usual if key in own):
                raise InputError(
                    f"{type(self).__name__}.decode numbers the nodes in its own way, which cannot be undone. "
                    "Give the `Solution` or its result file, or give the space labels"
                )
        return sequence

    def _overrides(self, method: str) -> bool:
        owner = next(kind for kind in type(self).__mro__ if method in vars(kind))
        return "_has_only_defaults" not in vars(owner)

    def _repair_methods(self) -> dict[str, Callable[..., Any]]:
        return ({"repair": type(self).repair} if self._overrides("repair") else {}) | dict(self.repairs)

    @property
    def searched(self) -> dict[str, str]:
        """The objectives that the search compares: all, unless `optimising` chose some."""
        names = self._searched or self.default_objectives or self.objectives
        return {name: self.objectives[name] for name in names}

    def optimising(self, *names: str) -> Self:
        """A copy that is searched on these objectives alone. Results still report the others."""
        for name in names:
            require_choice("objective", name, self.objectives)
        if not names or len(set(names)) < len(names):
            raise InputError(f"name at least one objective, and each once, not {list(names)}")
        return self._changed(_searched=names)
