"""Scores single sequences at any precision, and tells whether a lesser one would mislead a search."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxperm._hardware._batching import Batching
from jaxperm._model._population import are_finite
from jaxperm._precision._evaluation import Evaluation, Precision
from jaxperm._precision._samples import Nodes, near_sample, random_sample
from jaxperm._tracing._snapshot import Code
from jaxperm.kernels import PAD
from jaxperm.kernels._native import COMPILER_OPTIONS, OLDER_GENERATOR
from jaxperm.kernels.types import Genes

# Array elements that one comparison may compute, and the pairs of sequences that it has.
_WORK, _FEWEST_PAIRS, _MOST_PAIRS = 2**25, 4, 72
# Planning again may have only a few seconds.
_MOST_PAIRS_IN_A_REVISION = 24
_NEIGHBOURS_OF_A_SAMPLE = 12
# As shares of a score: what float64 itself gets wrong, and what no ordinary rounding explains.
_NOISE, _GROSS = 1e-13, 1e-3
# The usual error of a change is about a hundredth of this, for each node and as a share of that change.
_TOLERATED_PER_NODE = 1e-5
Column = Float[np.ndarray, "sequences"]
Columns = Float[np.ndarray, "sequences scores"]


class PrecisionCheck:
    def __init__(self, evaluation: Evaluation, card: Batching | None = None) -> None:
        """Give the card that searches, if one does, since it rounds otherwise than the host."""
        self.evaluation, self._space = evaluation, evaluation.problem.space
        self._host = Batching.for_host()
        self._searcher = Batching(False, card.devices[:1]) if card else self._host
        self._placed: dict[tuple[bool, Batching], list[jax.Array]] = {}

    def _data(self, wide: bool, batching: Batching) -> list[jax.Array]:
        if (wide, batching) not in self._placed:
            with np.errstate(over="ignore"):
                leaves = jax.tree.leaves(self.evaluation.problem)
                self._placed[wide, batching] = jax.device_put(leaves, batching.devices[0])
        return self._placed[wide, batching]

    def values(self, precision: Precision, sequence: Nodes, as_searched: bool = False) -> dict[str, Any]:
        """Each objective and constraint by name. The sequence may be padded."""
        snapshot, genes = self.evaluation.at(precision), np.full(self._space.max_length, PAD, np.int32)
        genes[: len(sequence)] = sequence
        code = Code(self.evaluation.identity + snapshot.digest, {"evaluate": snapshot})
        batching = self._searcher if as_searched else self._host
        with jax.enable_x64(bool(precision)):
            values = _measured(code, batching, self._data(bool(precision), batching), genes)
            return {name: np.asarray(value)[()] for name, value in values.items()}

    def reported(self, precision: Precision, sequence: Nodes) -> dict[str, Any]:
        """At the precision of the data, if that is finer. A sum that has outgrown 64 bits is infinite."""
        values = self.values(max(precision, Precision.AS_GIVEN), sequence)
        return {
            name: value if value.dtype != np.int64 or are_finite(np.asarray(value)) else value * np.inf
            for name, value in values.items()
        }

    def can_mislead(self, precision: Precision) -> bool:
        finest = self.evaluation.is_float32 and precision is Precision.AS_GIVEN
        return self.evaluation.rounds and (precision is Precision.NARROW or finest)

    def misleads_on_samples(self, precision: Precision) -> bool:
        rng = np.random.default_rng(0)
        count = -(-self._pairs // _NEIGHBOURS_OF_A_SAMPLE)
        return self.misleads(precision, [random_sample(self._space, rng) for _ in range(count)], True)

    def misleads(self, precision: Precision, sequences: Sequence[Nodes], has_neighbours: bool) -> bool:
        """Judges by these sequences, and by their neighbours or else by one another."""
        rng, bases = np.random.default_rng(0), [at % len(sequences) for at in range(self._pairs)]
        if has_neighbours:
            pairs = np.array(bases), len(sequences) + np.arange(self._pairs)
            sequences = [*sequences, *(near_sample(self._space, sequences[at], rng) for at in bases)]
        else:
            pairs = np.arange(len(sequences) - 1), np.arange(1, len(sequences))
        found = self.columns(precision, sequences, as_searched=True)
        true = self.columns(Precision.FINEST, sequences)
        objectives = len(self.evaluation.problem.searched)
        # For data that is float32, whether a limit is just met is a question for float32.
        if not self.evaluation.is_float32 and ((found > 0) != (true > 0))[:, objectives:].any():
            return True
        tolerated = _TOLERATED_PER_NODE * self._space.max_length
        with np.errstate(all="ignore"):
            return any(_misleads(*column, pairs, tolerated) for column in zip(found.T, true.T, strict=True))

    def columns(self, precision: Precision, sequences: Sequence[Nodes], as_searched: bool = False) -> Columns:
        """The searched objectives, and then the violations, as a search at that precision holds them."""
        problem, distinct = self.evaluation.problem, {one.tobytes(): one for one in sequences}
        scored = {key: self.values(precision, one, as_searched) for key, one in distinct.items()}
        rows: list[Mapping[str, Any]] = [scored[one.tobytes()] for one in sequences]
        objectives = [[row[name] for name in problem.searched] for row in rows]
        is_float = precision is Precision.NARROW and any(one.dtype.kind == "f" for one in objectives[0])
        excesses = np.array([[row[name] for name in problem.constraints] for row in rows], float)
        return np.hstack([np.array(objectives, np.float32 if is_float else float), np.maximum(excesses, 0)])

    def is_worth_an_audit(self, generation: int) -> bool:
        """The first generations come too fast for one if `evaluate` is very dear, as for a huge fleet."""
        return generation >= self.evaluation.work // _WORK

    @property
    def _pairs(self) -> int:
        most = _MOST_PAIRS_IN_A_REVISION if self.evaluation.problem._is_a_revision else _MOST_PAIRS
        return min(max(_WORK // self.evaluation.work, _FEWEST_PAIRS), most)


@partial(jax.jit, compiler_options=COMPILER_OPTIONS | OLDER_GENERATOR)
def _measured(code: Code, batching: Batching, data: list[jax.Array], genes: Genes) -> dict[str, jax.Array]:
    rows = batching.map(lambda x: code.functions["evaluate"](data, x), genes[None])
    return {name: row[0] for name, row in rows.items()}


def _misleads(found: Column, true: Column, pairs: tuple[Any, Any], tolerated: float) -> bool:
    if (np.isfinite(found) != np.isfinite(true)).any():
        return True
    seen, changes = (values[pairs[1]] - values[pairs[0]] for values in (found, true))
    counts = np.isfinite(changes) & (abs(changes) > _NOISE * abs(true[pairs[0]]))
    seen, changes = seen[counts], changes[counts]
    if not changes.size:
        return bool((abs(found - true) > _GROSS * np.maximum(abs(true), _GROSS)).any())
    usual = np.median(abs(changes))
    if (abs(found - true) > _GROSS * np.maximum(abs(true), usual)).any():
        return True
    error, inverted = np.median(abs(seen - changes)) / usual, (np.sign(seen) != np.sign(changes)).sum()
    # Rounding inverts about the share `error` by chance. Many more mean that a lesser aim is lost.
    return bool(error > tolerated or inverted > max(1, min(100 * error, 0.1) * len(changes)))
