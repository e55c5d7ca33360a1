"""Tries `evaluate` out on sample sequences, and shows the terms that each score is the sum of."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxperm._evaluators._scoring import score_nodes
from jaxperm._hardware._batching import Batching
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, bounds_of, defect
from jaxperm._precision._samples import near_sample, random_sample
from jaxperm._tracing._graph import Graph, Node
from jaxperm._tracing._jaxprs import REARRANGING, bound
from jaxperm._tracing._snapshot import Code
from jaxperm.kernels import PAD
from jaxperm.kernels._native import COMPILER_OPTIONS, HASTY_OPTIONS

Rows = Int[np.ndarray, "rows L"]
_MOST_TERMS = 8
_GENES_AT_ONCE, _WORK_AT_ONCE = 2**16, 2**24
_MULTISETS = 32


class Term(NamedTuple):
    node: Node
    sign: int

    @property
    def is_an_end(self) -> bool:
        """Whether it is something that a scan gives, or the greatest of those."""
        node = self.node
        while node.name in (*REARRANGING, "convert_element_type", "reduce_max"):
            node = node.operands[0]
        return node.name == "scan"


def _summands(score: Node, sign: int) -> list[Term]:
    """Those that depend on the sequence."""
    pending, found = [(score, sign)], list[Term]()
    while pending and len(found) < 2**16:
        node, sign = pending.pop()
        name, operands = node.name, node.operands
        rounds = name == "convert_element_type" and operands[0].dtype.kind == "f" != node.dtype.kind
        if not node.varies:
            continue
        if name in ("reshape", "squeeze", "convert_element_type") and not (rounds or operands[0].shape):
            pending.append((operands[0], sign))
        elif name in ("add", "sub", "neg"):
            signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[name]
            pending += [(one, sign * own) for one, own in zip(operands, signs, strict=True)]
        else:
            found.append(Term(node, sign))
    return found


def _unclipped(node: Node) -> Node:
    """A constraint that is cut off at zero says no more than the whole excess does."""
    while node.name in ("reshape", "squeeze") and not node.operands[0].shape:
        node = node.operands[0]
    if node.name == "max":
        for one, other in (node.operands, node.operands[::-1]):
            if one.varies and other.value is not None and not other.varies and other.value == 0:
                return one
    return node


class Score(NamedTuple):
    whole: Term
    summands: list[Term]

    @property
    def columns(self) -> list[Term]:
        """The whole, and then its summands if they are few."""
        return [self.whole, *self.summands * (1 < len(self.summands) <= _MOST_TERMS)]


def scores_in(problem: BaseProblem, graph: Graph) -> list[Score]:
    scores = []
    for at, (node, sign) in enumerate(score_nodes(problem, graph)):
        whole = _unclipped(node) if at >= len(problem.searched) else node
        scores.append(Score(Term(whole, sign), _summands(whole, sign)))
    return scores


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def _mapped(code: Code, batching: Batching, data: Any, *rows: Any) -> Any:
    function: Any = code.functions["row"]
    return batching.map(partial(function, data), *rows)


class HostFunction:
    """Runs `function(data, *row)` on any number of rows. Whatever has the same identity shares its code."""

    def __init__(self, identity: str, function: Callable[..., Any], data: Any, block: int) -> None:
        self._code = Code(identity, {"row": function})
        self._block = block
        self._batching = Batching.for_host()
        self._data = jax.device_put(data, self._batching.devices[0])

    def __call__(self, *rows: np.ndarray) -> Float[np.ndarray, "rows results"]:
        size, parts = len(rows[0]), []
        for start in range(0, size, self._block):
            chosen = np.minimum(np.arange(start, start + self._block), size - 1)
            results = _mapped(self._code, self._batching, self._data, *(one[chosen] for one in rows))
            parts.append(np.stack([np.asarray(one, float) for one in results], axis=1))
        return np.concatenate(parts)[:size]


class Probe:
    def __init__(self, problem: BaseProblem, apply: Callable[..., Any]) -> None:
        evaluate = problem._code.functions["evaluate"]
        self.problem, program = problem, evaluate.program
        length, leaves = problem.space.max_length, jax.tree.leaves(problem)
        self.graph = Graph(program, [*leaves, np.arange(length)], apply)
        self.scores, self.work = scores_in(problem, self.graph), evaluate.work(length)
        layout = jax.tree.structure(problem)

        def terms(data: list[Any], x: Any) -> list[Any]:
            graph = Graph(program, [*data, x], bound)
            scores = scores_in(jax.tree.unflatten(layout, data), graph)
            return [jnp.asarray(graph.whole(term.node)) for one in scores for term in one.columns]

        block = int(np.clip(min(_GENES_AT_ONCE // length, _WORK_AT_ONCE // self.work), 1, 256))
        self._terms = HostFunction(f"terms {problem._code.identity}", terms, leaves, block)

    def __call__(self, rows: Rows) -> list[Float[np.ndarray, "rows columns"]]:
        """For each score, the signed values of its columns."""
        signs = [[term.sign for term in score.columns] for score in self.scores]
        return np.split(
            self._terms(rows) * np.concatenate(signs)[None], np.cumsum(list(map(len, signs)))[:-1], axis=1
        )


def padded(space: Space, sequences: list[Any]) -> Rows:
    rows = np.full((len(sequences), space.max_length), PAD, np.int32)
    for row, sequence in zip(rows, sequences, strict=True):
        row[: len(sequence)] = sequence
    return rows


def _shuffled(space: Space, x: Any, count: int, kept: tuple[int, int], rng: np.random.Generator) -> Rows:
    rows, inner = np.repeat(padded(space, [x]), count, axis=0), slice(kept[0], max(len(x) - kept[1], 0))
    rows[:, inner] = rng.permuted(rows[:, inner], axis=1)
    return rows


def long_sample(space: Space, rng: np.random.Generator) -> Any:
    return max((random_sample(space, rng) for _ in range(4)), key=len)


def alike_but_for_order(space: Space, count: int, rng: np.random.Generator) -> Rows:
    """All have the same nodes, and the same at both ends."""
    return _shuffled(space, long_sample(space, rng), count, (1, 1), rng)


def of_every_sort(space: Space, count: int, rng: np.random.Generator) -> Rows:
    """The shortest and the longest sequences are among them."""
    samples = [random_sample(space, rng, share) for share in (0, 1, *[None] * (min(count, _MULTISETS) - 2))]
    kept = int(space.ends[0] is not None), int(space.ends[1] is not None)
    return np.concatenate([_shuffled(space, one, count // len(samples), kept, rng) for one in samples])


def with_neighbours(space: Space, count: int, rng: np.random.Generator) -> tuple[Rows, Rows]:
    """Every other neighbour differs only in two adjacent positions."""
    samples, others = [random_sample(space, rng) for _ in range(count)], []
    for number, x in enumerate(samples):
        at = int(rng.integers(max(len(x) - 1, 1)))
        swapped = np.concatenate([x[:at], x[at : at + 2][::-1], x[at + 2 :]])
        others.append(swapped if number % 2 and not defect(space, swapped) else near_sample(space, x, rng))
    return padded(space, samples), padded(space, others)


def with_each_gene(space: Space, base: Any, at: int) -> Rows:
    """The sequence with one gene after another brought to this position, wherever the space allows that."""
    lower, nodes, rows = bounds_of(space)[0], base % space.nodes, []
    movable = np.arange(space.ends[0] is not None, len(base) - (space.ends[1] is not None))
    spare = movable[(np.bincount(nodes, minlength=space.nodes) > lower)[nodes[movable]]]
    places = np.full(space.nodes, spare[len(spare) // 2] if len(spare) else at)
    places[nodes[movable]] = movable
    for gene in range(space.nodes * max(space.modes, default=1)):
        row, place = base.copy(), at if gene % space.nodes == nodes[at] else places[gene % space.nodes]
        row[place], row[at] = base[at], gene
        if space.is_permutation or not defect(space, row):
            rows.append(row)
    return padded(space, rows)


def without_each_gene(space: Space, base: Any) -> Rows:
    """The sequence with one gene after another dropped, or else replaced, wherever the space allows that."""
    lower, upper = bounds_of(space)
    counts, rows = np.bincount(base % space.nodes, minlength=space.nodes), []
    for at in np.flatnonzero((counts > lower)[base % space.nodes]).tolist():
        dropped, replaced = base.copy(), base.copy()
        dropped[at], replaced[at] = base[-2 if at < len(base) - 1 else -1], np.argmax(counts < upper)
        rows += [
            one for one in (np.delete(dropped, max(at, len(base) - 2)), replaced) if not defect(space, one)
        ][:1]
    return padded(space, rows)


def run_once(function: Callable[..., Any], problem: BaseProblem, *args: Any) -> Any:
    """For a function that is called once, so that compiling it is most of the work."""
    return jax.device_get(jax.jit(function, compiler_options=HASTY_OPTIONS)(problem, *args))
