"""The protocol that a problem follows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from jaxtyping import Int

from jaxperm._errors import InputError, ProblemError, require_choice
from jaxperm._proof import Proof
from jaxperm._pytree import Pytree
from jaxperm._space import Space, encoded
from jaxperm._stop import Stop
from jaxperm._tracing._snapshot import Code
from jaxperm._types import Flag, Genes, Index, Key, Share
from jaxperm.algorithms._defaults import memetic
from jaxperm.algorithms._local_search import anneal
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.operators._catalogue import Workshop, construction
from jaxperm.operators._prefixes import Prefixes
from jaxperm.repair._policy import Repair

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Preset:
    """A named way to solve a problem. `stop` applies when the user sets no limit."""

    algorithm: Algorithm
    stop: Stop
    encoding: "Callable[[], Problem] | None" = None
    """Gives the same instance as other sequences, if the preset searches those."""
    repair: Repair | None = None


@dataclass(frozen=True)
class Verdict:
    """A checker's findings. A plan without faults is feasible."""

    objectives: Mapping[str, float]
    faults: Sequence[str] = field(default_factory=tuple)

    @property
    def feasible(self) -> bool:
        return not self.faults


class Problem(Pytree):
    """Subclass this, set `space` and `objectives`, and write `evaluate`. The rest is optional.

    Keep instance data in attributes: it then reaches compiled code as an argument, and another
    instance of the same shape compiles nothing.
    """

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
    _code: Code = Code()
    _searched: tuple[str, ...] = ()
    _tuning: Any = None
    """Arrays of parameters for the problem's own mutations, which `_retuned` adapts during a search."""
    _data_as_read: ClassVar[tuple[str, ...]] = ()
    """Attributes that identify the instance. Tables derived from them may change between releases."""
    _suits_built_ins: ClassVar[bool] = True
    """False if only some sequences of the space mean anything, so that it needs operators of its own."""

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
        return construction("random", Workshop(self.space), 1)(key)

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        """Local search in JAX, applied to children when the algorithm sets `improve_steps`.

        `progress` runs from 0 to 1 over the search's budget, for a temperature to follow.
        By default this anneals for `steps` random moves, and needs nothing but `evaluate`.
        """
        return anneal(key, self, sequence, steps, progress)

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

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Problem, method)

    def _repair_methods(self) -> dict[str, Callable[..., Any]]:
        return ({"repair": type(self).repair} if self._overrides("repair") else {}) | dict(self.repairs)

    def _prefixes(self) -> Prefixes | None:
        """A faster way than `evaluate` to score a sequence with one more node."""
        return None

    def _proof(self) -> Proof:
        """What is known before any search."""
        return Proof()

    def _tuned_by(self, tuning: Any) -> Self:
        return self if tuning is None else self._changed(_tuning=tuning)

    def _retuned(self, key: Key, wins: Index, mutations: Index, advanced: Flag) -> Any:
        """After a generation in which this many mutations made this many improvements."""
        return self._tuning

    def presets(self) -> dict[str, Preset]:
        """Must include "default"."""
        repair = Repair() if self._overrides("repair") else None
        return {"default": Preset(*memetic(self), repair=repair)}

    @property
    def searched(self) -> dict[str, str]:
        """The objectives that the search compares: all, unless `optimising` chose some."""
        return {name: self.objectives[name] for name in self._searched or self.objectives}

    def optimising(self, *names: str) -> Self:
        """A copy that is searched on these objectives alone. Results still report the others."""
        for name in names:
            require_choice("objective", name, self.objectives)
        if not names or len(set(names)) < len(names):
            raise InputError(f"name at least one objective, and each once, not {list(names)}")
        return self._changed(_searched=names)
