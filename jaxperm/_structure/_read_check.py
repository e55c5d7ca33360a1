"""Refuses an `evaluate` whose scores depend on stray reads, and says where and how to mend it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from jaxperm._model._space import bounds_of, node_count
from jaxperm._model._user_code import evaluated
from jaxperm._precision._evaluation import Evaluation
from jaxperm._precision._ranges import Range, Ranges
from jaxperm._precision._samples import Nodes, random_sample
from jaxperm._structure._candidates import gene_count, has_one_length
from jaxperm._structure._probe import HostFunction, Rows, padded
from jaxperm._structure._stray_reads import Blanking, Read, Stray
from jaxperm._support._errors import ProblemError
from jaxperm._tracing._jaxprs import opened
from jaxperm._tracing._snapshot import Snapshot
from jaxperm.kernels import PAD

_SAMPLES, _MOST_SEQUENCES, _ALL_READS = 8, 64, 2**30
# The array elements that the samples may compute, unless there is only one.
_WORK = 2**27


class ReadCheck:
    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._problem, self._space = (
            evaluation,
            evaluation.problem,
            evaluation.problem.space,
        )
        self._names = sorted([*self._problem.objectives, *self._problem.constraints])
        self._samples = min(max(_WORK // evaluation.work, 1), _SAMPLES)
        self._sound: set[bytes] = set()

    def require_sound_samples(self) -> None:
        if self._is_needed:
            rng = np.random.default_rng(0)
            samples = [random_sample(self._space, rng) for _ in range(self._samples)]
            self.require_sound([one for one in samples if len(one)])

    def require_sound(self, sequences: Sequence[Nodes]) -> None:
        """They may be padded. Of very many, some evenly spaced ones are looked at."""
        chosen = list(sequences[:: len(sequences) // _MOST_SEQUENCES + 1])
        rows = [row for row in padded(self._space, chosen) if row.tobytes() not in self._sound]
        if not (rows and self._is_needed):
            return
        with jax.enable_x64(self._evaluation.is_traced_wide):
            self._require_sound(np.array(rows))
        self._sound.update(row.tobytes() for row in rows)

    @cached_property
    def _is_needed(self) -> bool:
        """Most functions of a permutation can be seen to stay within their tables, which spares compiling."""
        if self._evaluation.calls_back or not self._problem._shows_its_reads:
            return False
        is_padded = bool(self._space.lists) or not has_one_length(self._space)
        inputs = [*self._evaluation.inputs[:-1], Range(0, gene_count(self._space) - 1)]
        return is_padded or _Indices(self._evaluation.source.program, inputs).may_stray

    def _require_sound(self, rows: Rows) -> None:
        usual = self._scores(rows, Stray.PADDING, 0)
        is_feasible: Any = (
            usual[:, [self._names.index(name) for name in self._problem.constraints]] <= 0
        ).all(axis=1)
        for kind in Stray:
            differs = _differences(self._scores(rows, kind, _ALL_READS), usual)
            # A table by the hour need not reach beyond the deadline.
            differs &= is_feasible[:, None] | (kind is not Stray.BEYOND)
            if differs.any() and (kind is not Stray.PADDING or not self._pads_with_a_depot(rows)):
                row, score = np.argwhere(differs)[0]
                raise ProblemError(self._complaint(self._culprit(rows[row], kind), kind, self._names[score]))

    def _blanked(self, data: Any, row: Any, kind: Any, count: Any) -> tuple[list[Any], list[Read]]:
        program, blanking = self._evaluation.source.program, Blanking(self._space, kind, count)
        inputs = zip([*data, row], opened(program)[0].invars, strict=True)
        *data, row = (
            one if one.dtype == name.aval.dtype else one.astype(name.aval.dtype) for one, name in inputs
        )
        return blanking.results(program, data, row), blanking.reads

    @cached_property
    def _function(self) -> HostFunction:
        identity = f"stray reads {self._evaluation.identity} {self._space}"
        with np.errstate(over="ignore"):
            return HostFunction(
                identity, lambda *args: self._blanked(*args)[0], jax.tree.leaves(self._problem), self._samples
            )

    def _scores(self, rows: Rows, kind: Stray, count: int) -> np.ndarray:
        return self._function(rows, *(np.full(len(rows), number, np.int32) for number in (kind, count)))

    def _culprit(self, row: Any, kind: Stray) -> Read:
        """A read that changes a score when it is blanked too, besides all before it."""
        reads: list[Read] = []
        arguments = jax.tree.leaves(self._problem), row, np.int32(0), np.int32(0)
        jax.eval_shape(lambda *args: reads.extend(self._blanked(*args)[1]), *arguments)
        usual, harmless, harmful = self._scores(row[None], kind, 0), 0, len(reads)
        while harmful - harmless > 1:
            middle = (harmless + harmful) // 2
            if _differences(self._scores(row[None], kind, middle), usual).any():
                harmful = middle
            else:
                harmless = middle
        return reads[harmless]

    def _pads_with_a_depot(self, rows: Rows) -> bool:
        """Whether the last node is unlike the others, and any amount of padding gives the same scores."""
        space, (*others, last) = self._space, bounds_of(self._space)[1]
        if space.lists or not (last == 0 or last > max(others, default=0) or space.nodes - 1 in space.ends):
            return False
        rows, wide = rows[rows[:, -1] == PAD], self._evaluation.is_traced_wide
        longer = np.pad(rows, ((0, 0), (0, 1)), constant_values=PAD)
        try:
            snapshot = Snapshot(evaluated, self._problem, np.zeros(longer.shape[1], np.int32), wide=wide)
        except ProblemError:
            return True
        scores = jax.jit(lambda own, xs: jax.lax.map(lambda x: snapshot(own, x), xs))(self._problem, longer)
        columns = np.stack([scores[name] for name in self._names], axis=1)
        usual = self._scores(rows, Stray.PADDING, 0) if len(rows) else columns
        # A plan that is late at the depot may well count that for each entry of padding.
        is_constraint = np.isin(self._names, self._problem.constraints)[None]
        return bool(
            (np.isclose(columns, usual, rtol=1e-5) | (is_constraint & (columns > 0) & (usual > 0))).all()
        )

    def _complaint(self, read: Read, kind: Stray, score: str) -> str:
        writes = read.is_a_write
        table = f"{'writes to an array' if writes else 'reads a table'} of shape {read.shape}"
        items = node_count(self._space)
        if kind is Stray.PADDING:
            cause = "at the padding of -1, which counts from the end and so stands for a real node"
            mask = (
                "jnp.where(nodes >= 0, nodes, len(array))"
                if writes
                else "jnp.where(nodes >= 0, table[nodes], 0)"
            )
            remedy = f"Give it one more entry at the end for the padding, or mask it, as in {mask}"
        elif kind is Stray.NEXT_NODE and self._space.lists:
            cause = f"at the separator of the lists, node {items}, for which it has no entry"
            remedy = (
                "Give it one more entry at the end for the separator, or take the lists from `space.split`"
            )
        else:
            cause = "beyond its end, where JAX takes the last entry or no number at all"
            remedy = (
                f"Nodes run from 0 to {items - 1}. Mend the index, lengthen the table, or if its last "
                'entry is meant, say so with table.at[index].get(mode="clip")'
            )
        return (
            f"{read.place}: {type(self._problem).__name__} {table} {cause}. That changes {score!r}. {remedy}"
        )


def _differences(blanked: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """A division by a blank, which a mask then multiplies by 0, shows nothing."""
    return np.asarray((blanked != usual) & ~np.isnan(blanked))


class _Indices(Ranges):
    """Also sees that an index which cannot be negative is not wrapped round."""

    may_stray = False

    def _applied(self, equation: JaxprEqn, operands: list[Range]) -> list[Range]:
        name, params, avals = equation.primitive.name, equation.params, [one.aval for one in equation.invars]
        if name == "lt" and operands[0].low >= operands[1].high:
            return [Range(0, 0)]
        if name == "select_n" and operands[0] == (0, 0) and len(operands) == 3:
            return [operands[1]]
        if name in ("gather", "dynamic_slice"):
            shape: Any = getattr(avals[0], "shape", ())
            axes = params["dimension_numbers"].start_index_map if name == "gather" else range(len(shape))
            starts = operands[1:] * len(axes) if name == "gather" else operands[1:]
            self.may_stray |= any(start.high >= shape[axis] for axis, start in zip(axes, starts, strict=True))
        return super()._applied(equation, operands)
