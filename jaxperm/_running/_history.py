"""The host's record of a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from jaxperm._compiling._program import Program
from jaxperm._model._result import Progress, Result, Solution, plain_number
from jaxperm._recognisers._examination import Examination
from jaxperm.algorithms._chunks import Summary
from jaxperm.algorithms._parameters import operator_name
from jaxperm.algorithms._search import Search

_KEPT_WHOLE = 1024
_KEPT_PER_DOUBLING = 128
_COUNTERS = ("generation", "evaluations", "unusable", "stalled")


@dataclass
class History:
    program: Program
    search: Search
    data_hash: str
    generation: int = -1
    evaluations: int = 0
    unusable: int = 0
    stalled: int = 0
    earlier_seconds: float = 0.0
    """What the run had taken before it was resumed."""
    examination: Examination | None = None
    _kept: list[Progress] = field(default_factory=list)

    @property
    def latest(self) -> Progress:
        return self._kept[-1]

    @property
    def entries(self) -> tuple[Progress, ...]:
        return tuple(self._kept)

    @property
    def can_name_faults(self) -> bool:
        """Whether anything tells at which node or list a constraint is broken."""
        check, has_lists = self.program.precision_check, bool(self.examination and self.examination.lists)
        return bool(
            check
            and (has_lists or self.program.source._follows_from_lists or check.evaluation.source.has_details)
        )

    def copy(self) -> "History":
        return replace(self, _kept=list(self._kept))

    def become(self, other: "History") -> None:
        """In place, since `solve` holds this object."""
        vars(self).update(vars(other.copy()))

    def record(self, log: Any, count: int, start: float, end: float) -> None:
        """Adds the first `count` rows of a chunk's summaries, which ran between the two times."""
        if count and self._kept and not _is_kept(self.generation):
            self._kept.pop()
        for row in range(count):
            self.generation += 1
            self.evaluations += int(log.info.evaluations[row])
            self.unusable += int(log.info.unusable[row])
            self.stalled = 0 if log.info.advanced[row] else self.stalled + 1
            if row == count - 1 or _is_kept(self.generation):
                self._kept.append(self._entry(log, row, start + (end - start) * (row + 1) / count))

    def record_one(self, summary: Summary, seconds: float) -> None:
        self.record(jax.tree.map(lambda row: np.asarray(row)[None], summary), 1, seconds, seconds)

    def first_entry(self, solutions: Sequence[Solution], seconds: float) -> Progress:
        """For plans that the device has not scored. Of one that is not feasible, it knows nothing."""
        best = {
            name: (min if direction == "min" else max)(
                (one.objectives[name] for one in solutions if one.feasible), default=None
            )
            for name, direction in self.search.problem.searched.items()
        }
        violation = 0.0 if solutions[0].feasible else None
        return Progress(0, self.evaluations, round(seconds, 4), best, violation, len(solutions), {}, {})

    def revise(self, summary: Summary) -> None:
        """After the latest generation has been scored again."""
        entry = self._entry(jax.tree.map(lambda row: np.asarray(row)[None], summary), 0, 0)
        scores = {name: getattr(entry, name) for name in ("best", "violation", "front_size")}
        self._kept[-1] = replace(self.latest, **scores)

    def memory(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COUNTERS} | {"entries": list(map(vars, self._kept))}

    def recall(self, memory: dict[str, Any]) -> None:
        vars(self).update({name: memory[name] for name in _COUNTERS})
        self._kept = [Progress(**entry) for entry in memory["entries"]]
        self.earlier_seconds = self.latest.seconds

    def _entry(self, log: Summary, row: int, seconds: float) -> Progress:
        problem, algorithm, *_ = self.search
        violation = plain_number(log.violation[row])
        best = {
            name: None if violation is None else plain_number(0 - value if direction == "max" else value)
            for (name, direction), value in zip(problem.searched.items(), log.best[row], strict=True)
        }
        crossovers, mutations = (
            dict(zip(map(operator_name, operators), np.asarray(shares, float).round(4).tolist(), strict=True))
            for operators, shares in (
                (algorithm.crossovers, log.crossover_shares[row]),
                (algorithm.mutations, log.mutation_shares[row]),
            )
        )
        front_size = int(log.front_size[row])
        weights = zip(problem.constraints, log.penalty_weights[row], strict=False)
        return Progress(
            self.generation,
            self.evaluations,
            round(self.earlier_seconds + seconds, 4),
            best,
            violation,
            front_size,
            crossovers,
            mutations,
            {name: float(f"{weight:.4g}") for name, weight in weights},
        )


def delayed(result: Result, seconds: float) -> Result:
    """With the time that passed before the search began."""
    history = (replace(now, seconds=round(now.seconds + seconds, 4)) for now in result.history)
    return replace(result, seconds=round(result.seconds + seconds, 4), history=tuple(history))


def _is_kept(generation: int) -> bool:
    """Thins a long run, so that its history grows with the logarithm of its length."""
    return (
        generation < _KEPT_WHOLE
        or generation % (2 ** (generation.bit_length() - 1) // _KEPT_PER_DOUBLING) == 0
    )
