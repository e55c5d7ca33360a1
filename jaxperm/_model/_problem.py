"""The protocol that a problem follows."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from jaxtyping import Int

from jaxperm._files.documents import to_json
from jaxperm._files.sheets import Sheet
from jaxperm._model._list_functions import ListFunctions
from jaxperm._model._own_methods import allow_calls_outside_a_search
from jaxperm._model._search_hooks import SearchHooks
from jaxperm._model._space import Space, defect, encoded
from jaxperm._model._verdict import Verdict
from jaxperm._support._authorship import is_users
from jaxperm._support._errors import InputError, ProblemError, require_choice, require_kind
from jaxperm._tracing._snapshot import Code
from jaxperm.kernels.types import Genes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BaseProblem(SearchHooks):
    """Data, a space and scores. `jaxperm.Problem` adds the defaults for searching."""

    space: Space
    objectives: dict[str, str]
    """The name of each objective, and "min" or "max"."""
    constraints: Sequence[str] = ()
    wide: bool = False
    """Whether the search must run with JAX's 64-bit types. It does so anyway where 32 bits will not do."""
    identified_by: ClassVar[tuple[str, ...]] = ()
    """The attributes by which checkpoints and studies know the instance. By default all on the device."""
    default_objectives: Sequence[str] = ()
    """Those that are searched unless `optimising` chooses others. By default all."""
    _code: Code = Code()
    _scoring_methods: ClassVar[tuple[str, ...]] = ("evaluate",)
    _searched: tuple[str, ...] = ()
    _is_ranked = False
    _is_a_revision = False
    """Whether its first plans are good ones, which the search should only adjust."""
    _is_relaxed = False
    """Whether its space is looser than its rules, which only the search for lists then knows."""
    _has_only_defaults = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        allow_calls_outside_a_search(cls)

    def evaluate(self, sequence: Genes) -> Any:
        """Scores one sequence in JAX: each objective, then how far each constraint is exceeded.

        Return one number, a tuple or array in that order, or a dict by name. A constraint may be an array
        with an entry for each node, position or list. Under "details", a dict may hold more such arrays.
        """
        raise ProblemError(f"{type(self).__name__} needs a method `evaluate(self, sequence)`")

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        """Turns an unpadded sequence into a plan that JSON can hold, on the host."""
        return self.space.decode(sequence)

    def check(self, plan: Mapping[str, Any]) -> Verdict | None:
        """Scores a plan independently, on the host. Results then report this in place of `evaluate`."""
        return None

    def draw(self, plan: Mapping[str, Any], ax: "Axes") -> None:
        """Draws a plan on the axes `ax`, for `jaxperm.plot.solution`. By default, the bare sequence."""
        is_usual = not self._overrides("decode")
        if not is_usual and "sequence" not in plan:
            raise ProblemError(f"{type(self).__name__} has a `decode` of its own, so it needs a `draw` too")
        nodes = self.space.split_modes(encoded(self.space, plan))[0] if is_usual else plan["sequence"]
        ax.plot(nodes, ".")
        ax.set(xlabel="position", ylabel="node")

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

    def _in_lists(self, plan: Mapping[str, Any]) -> "tuple[BaseProblem, dict[str, Any]] | None":
        """If its sequences are a code of its own: the same instance as lists with labels, and the plan there.

        That plan lacks what is new to this one, and may have labels that are gone.
        """
        return None

    def _sheets(self, plan: Mapping[str, Any]) -> dict[str, Sheet] | None:
        """Any tables of its own for a plan, by their titles. The first is read back by `_read_plan`."""
        return None

    def _read_plan(self, table: Any) -> dict[str, Any] | None:
        """Takes a path or a data frame."""
        return None

    def _list_functions(self) -> ListFunctions | None:
        """If the steps from stop to stop are given, and `evaluate` follows from them."""
        return None

    def _relaxed(self) -> Self | None:
        """A copy for the search for lists, in a space that many instances share."""
        return None

    @property
    def _follows_from_lists(self) -> bool:
        return False

    @property
    def _shows_its_reads(self) -> bool:
        """Whether its tables go by the nodes of its space, so that stray reads can be told."""
        return not self.identified_by

    @property
    def _has_users_scores(self) -> bool:
        return is_users(self.evaluate)

    @property
    def searched(self) -> dict[str, str]:
        """The objectives that the search compares: all, unless `optimising` chose some."""
        names = self._searched or self.default_objectives or self.objectives
        return {name: self.objectives[name] for name in names}

    @property
    def _seeks_a_front(self) -> bool:
        return len(self.searched) > 1 and not self._is_ranked

    def optimising(self, *names: str, ranked: bool = False) -> Self:
        """A copy that is searched on the objectives of these `names`. Results still report the others.

        If they are `ranked`, the search gives one plan in place of a front. Each objective then only counts
        between plans that are equal in all before it.
        """
        for name in names:
            require_choice("objective", name, self.objectives)
        if not names or len(set(names)) < len(names):
            raise InputError(f"name at least one objective, and each once, not {list(names)}")
        require_kind("ranked", ranked, bool, "true or false")
        return self._changed(_searched=names, _is_ranked=ranked and len(names) > 1)
