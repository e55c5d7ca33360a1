"""The set of sequences that a problem is searched over."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Int

from jaxperm._model._labels import Label, checked_labels, named, numbers_of, order_of_lists
from jaxperm._model._rule_checks import allowed_table, checked_links, require_consistent
from jaxperm._model._rules import Pairs, Rules
from jaxperm._support._errors import InputError, require_kind, whole_number
from jaxperm._support._types import ONLY_IF_SET
from jaxperm.kernels import PAD
from jaxperm.kernels._pytree import Constant

_MOST_MODES = 2**15
ROWS = "the rows of a split"
_takes_one_list = ContextVar("takes one list", default=False)


@dataclass(frozen=True)
class Space(Constant):
    """Sequences over the nodes 0 to `nodes - 1`. Build one with `permutation`, `subset` or `bounded`.

    `in_lists` and the methods whose names begin with `with_` each give a space with one more rule.
    """

    nodes: int
    """How many there are."""
    max_length: int
    """The length to which every sequence is padded."""
    lower: int | tuple[int, ...]
    """The least number of times that each node occurs."""
    upper: int | tuple[int, ...]
    """The most."""
    min_length: int = 0
    """0 if the lower bounds say it all."""
    ends: tuple[int | None, int | None] = (None, None)
    """The nodes with which every sequence starts and ends, where those are fixed."""
    lists: int = 0
    """If there are any, the last node separates them."""
    modes: tuple[int, ...] = ()
    """How many each node has. A node in its mode `m` is written as `node + m * nodes`."""
    # Other labels must not make a problem compile again.
    labels: tuple[Label, ...] = field(default=(), compare=False, repr=False)
    """The user's name for each node, for plans."""
    list_labels: tuple[Label, ...] = field(default=(), compare=False, repr=False)
    """The same for each list."""
    rules: Rules | None = field(default=None, metadata=ONLY_IF_SET)
    """Any pairs, precedences and limits on which lists may take a node."""

    @classmethod
    def permutation(cls, nodes: int | Iterable[Label]) -> "Space":
        """Every node exactly once. `nodes` is their number, or their labels."""
        size, labels = _counted(nodes)
        return cls(size, size, 1, 1, labels=labels)

    @classmethod
    def subset(cls, nodes: int | Iterable[Label], least: int, most: int | None = None) -> "Space":
        """Exactly `least` different nodes in some order, or from `least` to `most` of them."""
        size, labels = _counted(nodes)
        least = whole_number("the least size of a subset", least, int(most is None), size)
        most = least if most is None else whole_number("the most size of a subset", most, least, size)
        return cls.bounded([0] * size, [1] * size, most, min_length=least, labels=labels or None)

    @classmethod
    def bounded(
        cls,
        lower: Iterable[int],
        upper: Iterable[int],
        max_length: int | None = None,
        *,
        min_length: int = 0,
        labels: Iterable[Label] | None = None,
    ) -> "Space":
        """Node `i` between `lower[i]` and `upper[i]` times. Kernels see them padded at the end with -1.

        Args:
            max_length: The most nodes in a sequence. By default the sum of `upper`.
            min_length: The fewest.
            labels: A name for each node, for plans.
        """
        for bounds in (lower, upper):
            require_kind("the bounds", bounds, Iterable, "two lists with a number for each node")
        least = tuple(whole_number("a lower bound", bound, 0) for bound in lower)
        most = tuple(whole_number("an upper bound", bound, 0) for bound in upper)
        if len(least) != len(most):
            raise InputError(f"there are {len(least)} lower bounds but {len(most)} upper bounds")
        for node, (low, high) in enumerate(zip(least, most, strict=True)):
            if low > high:
                raise InputError(f"node {node} has a lower bound of {low}, above its upper bound of {high}")
        if not least:
            raise InputError("a space needs at least one node")
        names = () if labels is None else checked_labels(labels)
        if labels is not None and len(names) != len(least):
            raise InputError(f"there are {len(least)} nodes but {len(names)} labels")
        wanted = sum(most) if max_length is None else max_length
        length = whole_number("max_length", wanted, max(1, sum(least)))
        shortest = whole_number("min_length", min_length, 0, min(length, sum(most)))
        least = most if shortest == sum(most) else least
        if set(least + most) == {1}:
            return cls.permutation(names or len(least))
        return cls(len(least), length, least, most, shortest * (shortest > sum(least)), labels=names)

    def with_ends(self, first: Label | None = None, last: Label | None = None) -> "Space":
        """Every sequence starts with `first` and ends with `last`. Both count towards bounds and lengths.

        A node that may occur only once can still be both ends. Its return then makes sequences one longer.
        """
        if self.lists or self.ends != (None, None):
            raise InputError(f"this space has {'lists' if self.lists else 'ends'}, so it can take no ends")
        start, end = (
            None if one is None else numbers_of([one], self.labels, self.nodes)[0] for one in (first, last)
        )
        lower, upper = (np.array(bounds) for bounds in bounds_of(self))
        uses = np.bincount(np.array([one for one in (start, end) if one is not None], int), None, self.nodes)
        if (uses[upper == 0] > 0).any():
            raise InputError("a node whose upper bound is 0 cannot be an end")
        returns = int((uses > upper).sum())
        lower, upper = np.maximum(lower, uses), np.maximum(upper, uses)
        if lower.sum() > self.max_length + returns:
            raise InputError(f"these ends need a length of {lower.sum()}, and {self.max_length} is the most")
        space = replace(
            self,
            max_length=self.max_length + returns,
            min_length=self.min_length and self.min_length + returns,
            lower=tuple(lower.tolist()),
            upper=tuple(upper.tolist()),
            ends=(start, end),
        )
        return space._ruled(self._rules)

    def with_modes(self, modes: int | Iterable[int]) -> "Space":
        """Each node also has one of so many modes: one number for all, or one for each. See `split_modes`."""
        items = node_count(self)
        given = list(modes) if np.iterable(modes) else [modes] * items
        if len(given) != items:
            raise InputError(f"there are {items} nodes but {len(given)} numbers of modes")
        most = min(_MOST_MODES, (2**31 - 1) // (items + 1))
        counts = tuple(whole_number("a number of modes", count, 1, most) for count in given)
        return replace(self, modes=counts + ((1,) if self.lists else ()))

    def in_lists(self, lists: int | Iterable[Label]) -> "Space":
        """The nodes are dealt into lists, which may be empty. `lists` is their number, or their labels.

        One more node, numbered after the others, stands between each list and the next. See `split`.
        """
        if self.lists or self.ends != (None, None):
            raise InputError(f"this space has {'lists' if self.lists else 'ends'}, so it can take no lists")
        labels = checked_labels(lists) if np.iterable(lists) else ()
        separators = (
            whole_number("the number of lists", len(labels) if np.iterable(lists) else lists, 1, 2**24) - 1
        )
        lower, upper = ((*bounds.tolist(), separators) for bounds in bounds_of(self))
        return replace(
            self,
            nodes=self.nodes + 1,
            max_length=self.max_length + separators,
            min_length=self.min_length and self.min_length + separators,
            lower=lower,
            upper=upper,
            lists=separators + 1,
            modes=self.modes and (*self.modes, 1),
            list_labels=labels,
        )

    def with_pairs(self, pairs: Iterable[Iterable[Label]]) -> "Space":
        """The two nodes of each of these `pairs` are on one list and in that order, or both are left out."""
        rules = self._rules
        return self._ruled(replace(rules, pairs=rules.pairs + self._links("pair", pairs)))

    def with_precedences(self, precedences: Iterable[Iterable[Label]]) -> "Space":
        """Of the two nodes in each of these `precedences`, the first comes earlier if one list has both.

        What follows from them holds too: if a is before b and b before c, then a is before c even without b.
        """
        rules = self._rules
        return self._ruled(
            replace(rules, precedences=rules.precedences + self._links("precedence", precedences))
        )

    def with_allowed_lists(self, allowed: Any) -> "Space":
        """Only some lists may take each node.

        `allowed` is a table of truth values with a row for each node and a column for each list, or a dict
        that gives some nodes the lists that may take them.
        """
        if not self.lists:
            raise InputError("`with_allowed_lists` needs a space that was made with `in_lists`")
        rules = self._rules
        table = allowed_table(allowed, (rules.nodes, self.lists), self.labels, self.list_labels)
        table = table if rules.may_join is None else table & rules.may_join
        return self._ruled(replace(rules, allowed=table.tobytes()))

    @property
    def _rules(self) -> Rules:
        return self.rules or Rules(node_count(self))

    def _links(self, kind: str, given: Any) -> Pairs:
        return checked_links(kind, given, self.labels, self._rules.nodes)

    def _ruled(self, rules: Rules) -> "Space":
        require_consistent(rules, bounds_of(self), self.min_length, self.ends, self.labels)
        return replace(self, rules=rules if rules != Rules(rules.nodes) else None)

    @property
    def is_permutation(self) -> bool:
        return self.lower == self.upper == 1 and not self.modes and not self.rules

    def split(self, sequence: Int[Array | np.ndarray, "L"]) -> Int[Array | np.ndarray, "lists width"]:
        """A row for each list of the `sequence`, padded at the end with -1. Serves JAX and NumPy alike."""
        if not self.lists:
            raise InputError("`split` needs a space that was made with `in_lists`")
        genes, xp = _with_namespace(sequence)
        if _takes_one_list.get():
            return checkpoint_name(jnp.broadcast_to(genes, (self.lists, len(genes))), ROWS)
        separates = genes == self.nodes - 1
        owner, lists = (xp.cumsum(separates) - separates)[None], xp.arange(self.lists)[:, None]
        starts = (owner < lists).sum(axis=1, keepdims=True)
        sizes = ((owner == lists) & (~separates & (genes != PAD))[None]).sum(axis=1, keepdims=True)
        places = xp.arange(self.max_length - self.lists + 1)[None]
        return xp.where(places < sizes, xp.append(genes, PAD)[xp.minimum(starts + places, len(genes))], PAD)

    def split_modes(self, sequence: Int[Array | np.ndarray, "*L"]) -> tuple[Any, Any]:
        """The node and the mode at each position of the `sequence`. Padding gives -1 and the mode 0."""
        genes, xp = _with_namespace(sequence)
        return xp.where(genes == PAD, PAD, genes % self.nodes), xp.maximum(genes, 0) // self.nodes

    def decode(self, sequence: Iterable[int]) -> dict[str, Any]:
        """The plan that results give by default: its `sequence` or `lists` by label, and any `modes`."""
        genes = np.array([gene for gene in sequence if gene != PAD], np.int64)
        nodes, modes = (column.tolist() for column in self.split_modes(genes))
        names = list(map((*self.labels, None).__getitem__, nodes)) if self.labels else nodes
        columns = {"lists" if self.lists else "sequence": names} | ({"modes": modes} if self.modes else {})
        if not self.lists:
            return columns
        cuts = [-1, *np.flatnonzero(genes == self.nodes - 1), len(genes)]
        plan: dict[str, Any] = {
            name: [row[a + 1 : b] for a, b in pairwise(cuts)] for name, row in columns.items()
        }
        return plan | ({"list_labels": list(self.list_labels)} if self.list_labels else {})


@contextmanager
def as_every_list() -> Iterator[None]:
    """Meanwhile `split` takes its sequence for every row, and marks the rows in the trace."""
    token = _takes_one_list.set(True)
    try:
        yield
    finally:
        _takes_one_list.reset(token)


def _counted(nodes: Any) -> tuple[int, tuple[Label, ...]]:
    labels = checked_labels(nodes) if np.iterable(nodes) else ()
    return whole_number("the number of nodes", len(labels) if np.iterable(nodes) else nodes, 1), labels


def _with_namespace(sequence: Any) -> tuple[Any, Any]:
    array = sequence if hasattr(sequence, "__array_namespace__") else np.array(sequence, np.int64)
    return array, array.__array_namespace__()


def bounds_of(space: Space) -> tuple[Int[np.ndarray, "n"], Int[np.ndarray, "n"]]:
    """The least and the most occurrences of each node."""
    lower, upper = (np.broadcast_to(bound, space.nodes) for bound in (space.lower, space.upper))
    return lower, np.minimum(upper, space.max_length)


def node_count(space: Space) -> int:
    """Without any separator."""
    return space.nodes - bool(space.lists)


def list_count(space: Space) -> int:
    """A space without lists is one list."""
    return max(space.lists, 1)


def stop_limits(space: Space) -> tuple[int, int] | None:
    """The fewest and the most nodes on all lists together, unless the nodes' own bounds say it all."""
    if not space.min_length and space.max_length >= bounds_of(space)[1].sum():
        return None
    separators = list_count(space) - 1
    return max(space.min_length - separators, 0), space.max_length - separators


def gene_dtype(space: Space) -> np.dtype[Any]:
    """The narrowest type that a population can be stored in. Kernels always see int32."""
    return np.min_scalar_type(-space.nodes * max(space.modes, default=1))


def defect(space: Space, sequence: Int[np.ndarray, "length"]) -> str | None:
    """Says why an unpadded sequence lies outside the space, if it does."""
    if sequence.ndim != 1 or (sequence.size and sequence.dtype.kind not in "iu"):
        return "it is not a flat list of whole numbers"
    if sequence.size > space.max_length:
        return f"it has {sequence.size} nodes, and at most {space.max_length} fit"
    if sequence.size < space.min_length:
        return f"it has {sequence.size} nodes, and needs at least {space.min_length}"
    values = space.nodes * max(space.modes, default=1)
    strangers = sequence[(sequence < 0) | (sequence >= values)]
    if strangers.size:
        return f"it holds {strangers[0]}, but nodes run from 0 to {values - 1}"
    nodes, modes = space.split_modes(sequence.astype(np.int64))
    if space.modes and (lacking := np.flatnonzero(modes >= np.take(space.modes, nodes))).size:
        return f"node {nodes[lacking[0]]} has no mode {modes[lacking[0]]}"
    counts = np.bincount(nodes, minlength=space.nodes)
    wrong = np.flatnonzero((counts < np.asarray(space.lower)) | (counts > np.asarray(space.upper)))
    if wrong.size:
        return f"node {named(space.labels, wrong[0])} occurs {counts[wrong[0]]} times"
    for end, at, verb in zip(space.ends, (0, -1), ("starts", "ends"), strict=True):
        if end is not None and nodes[at] != end:
            return f"it {verb} with node {nodes[at]}, and not with {end}"
    separates = (nodes == space.nodes - 1) & bool(space.lists)
    return (
        space.rules.defect(
            nodes[~separates], np.cumsum(separates)[~separates], space.labels, space.list_labels
        )
        if space.rules
        else None
    )


def encoded(space: Space, plan: Mapping[str, Any]) -> Int[np.ndarray, "length"]:
    """The reverse of `Space.decode`."""
    name = "lists" if space.lists else "sequence"
    try:
        rows = plan[name] if space.lists else [plan[name]]
        modes = (plan["modes"] if space.lists else [plan["modes"]]) if space.modes else None
        if space.list_labels and "list_labels" in plan:
            order = order_of_lists(plan["list_labels"], space.list_labels, len(rows))
            rows, modes = [rows[at] for at in order], modes and [modes[at] for at in order]
        genes = []
        for at, row in enumerate(rows):
            nodes = numbers_of(row, space.labels, node_count(space))
            shifts = [space.nodes * mode for mode in modes[at]] if modes else [0] * len(nodes)
            genes += [*map(sum, zip(nodes, shifts, strict=True)), space.nodes - 1]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        wanted = f"`{name}`" + (" and `modes` of the same shape" if space.modes else "")
        raise InputError(f"a plan of this space needs {wanted}") from error
    return np.array(genes[:-1])
