"""Saves a run to its checkpoint, and restores it from there."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._files.writing import require_writable
from jaxperm._hardware import _hosts
from jaxperm._precision._evaluation import Precision
from jaxperm._running._audit import reproduces
from jaxperm._running._run import Members, Run, members_of, records_of
from jaxperm._running.checkpoints import _file, _migration
from jaxperm._running.checkpoints._file import Stored
from jaxperm._running.checkpoints._migration import BINDING_SETTINGS, by_name, filled
from jaxperm._running.checkpoints._settings import Checkpoint
from jaxperm._support._errors import InputError, warn_caller
from jaxperm.algorithms._arrivals import Offspring
from jaxperm.algorithms._description import unused_settings
from jaxperm.algorithms._parameters import settings_of
from jaxperm.kernels import PAD
from jaxperm.repair._dispatcher import Dispatcher

_USUAL_SECONDS = 5.0
_SEARCHING_PER_SAVING = 20
_RESCORED, _ROUNDING = 256, 1e-5


class Checkpointer:
    def __init__(self, checkpoint: Checkpoint, seed: int, origin: dict[str, Any]) -> None:
        self._checkpoint, self._path, self._seed = checkpoint, Path(checkpoint.path), seed
        self._due, self._saved_generation, self._has_failed = -math.inf, -1, False
        self._origin, self.seconds_to_save = origin, 0.0
        self.notes: list[str] = []
        self._stored = self._read()

    @property
    def precision(self) -> Precision:
        """That which the stored search had come to."""
        name = self._stored and self._stored.facts.get("precision")
        return Precision.__members__.get(str(name), Precision.NARROW)

    def has_length(self, length: int) -> bool:
        """Whether a stored search has sequences of this length. It then goes on without further padding."""
        genes = self._stored.arrays.get("state.population.genes") if self._stored else None
        return genes is not None and genes.shape[-1:] == (length,)

    def is_due(self, run: Run) -> bool:
        return run.clock() >= self._due

    def _read(self) -> Stored | None:
        path = self._path
        require_writable(path, in_place=False)
        if not path.exists():
            if self._checkpoint.resume:
                self.notes.append(f"there is no checkpoint {path} yet, so the search began anew")
            return None
        if not self._checkpoint.resume:
            is_ours = _file.is_checkpoint(path)
            cause = "a checkpoint. Resume it, or delete it" if is_ours else "another kind of file"
            raise InputError(f"{path}: saving here would overwrite {cause}")
        return _migration.upgraded(_file.read_checkpoint(path))

    def restore(self, run: Run, dispatcher: Dispatcher | None) -> bool:
        """False if the run has to begin anew."""
        stored, self._stored = self._stored, None
        if stored is None:
            return False
        try:
            self._restore(run, dispatcher, stored)
        except (LookupError, TypeError, AttributeError) as error:
            raise _file.damaged(self._path, repr(error)) from error
        self._saved_generation = run.history.generation
        self.notes.append(f"resumed from {self._path} at generation {self._saved_generation:,}")
        return True

    def save(self, run: Run, dispatcher: Dispatcher | None) -> None:
        """All hosts must call this together. A failure leaves the previous checkpoint, and warns once."""
        start = run.clock()
        if run.history.generation != self._saved_generation or run.late:
            facts = self._identity(run) | {"history": run.history.memory(), "pace": run.pace._asdict()}
            if run.late:
                facts["late"] = [sequence.tolist() for sequence in run.late]
            trees = {"state": run.state}
            if dispatcher:
                facts["repair"], trees["offspring"] = dispatcher.memory(), run.offspring  # type: ignore[assignment]
            arrays = by_name(_hosts.fetched(run.batching, trees))
            if _hosts.is_first(run.batching):
                self._write(Stored(facts, arrays), run.history.generation)
            self._saved_generation, self.seconds_to_save = run.history.generation, run.clock() - start
        usual = max(_USUAL_SECONDS, _SEARCHING_PER_SAVING * self.seconds_to_save)
        self._due = run.clock() + (usual if self._checkpoint.seconds is None else self._checkpoint.seconds)

    def _identity(self, run: Run) -> dict[str, Any]:
        problem, algorithm, *_ = run.history.search
        return {
            "problem": type(problem).__name__.lower(),
            "data_sha256": run.history.data_hash,
            "code_sha256": run.program.scoring_identity,
            "precision": run.program.precision.name,
            "objectives": [*map(list, problem.searched.items()), *(["ranked"] if problem._is_ranked else [])],
            "seed": self._seed,
            "origin": self._origin,
            "algorithm": settings_of(algorithm),
        }

    def _write(self, stored: Stored, generation: int) -> None:
        try:
            _file.write_checkpoint(self._path, stored)
        except OSError as error:
            if not self._has_failed:
                self.notes.append(
                    f"{self._path}: generation {generation:,} could not be saved: "
                    f"{error.strerror}. Any earlier checkpoint is kept, and the search went on"
                )
                warn_caller(self.notes[-1])
            self._has_failed = True

    def _is_other_algorithm(self, run: Run, facts: dict[str, Any]) -> bool:
        """Refuses another search. A preset that has become another algorithm is still the same search."""
        identity, unused = (
            self._identity(run),
            set(unused_settings(run.history.search)) - set(BINDING_SETTINGS),
        )
        mine, theirs = (one | one["algorithm"] for one in (identity, facts))
        if theirs["problem"] != mine["problem"]:
            raise self._misfit(f"the problem {theirs['problem']}, not {mine['problem']}")
        if theirs["data_sha256"] != mine["data_sha256"]:
            raise self._misfit("another instance, or other options of the problem")
        binding = () if _migration.is_same_request(self._origin, facts) else BINDING_SETTINGS
        names = ("objectives", "seed", *(name for name in identity["algorithm"] if name not in unused))
        changed = [name for name in names if theirs.get(name, mine[name]) != mine[name]]
        for name in changed:
            label = "algorithm" if name == "name" else name
            if name in ("objectives", "seed", *binding):
                raise self._misfit(f"a search with {label} = {theirs[name]!r}, not {mine[name]!r}")
            self.notes.append(f"{label} was {theirs[name]!r} before the checkpoint, and is {mine[name]!r}")
        return any(name in BINDING_SETTINGS[1:] for name in changed)

    def _restore(self, run: Run, dispatcher: Dispatcher | None, stored: Stored) -> None:
        """The state goes on as it is if it can. Otherwise its sequences make a new first population."""
        (facts, arrays), shapes = stored, run.state_shapes()
        is_other = self._is_other_algorithm(run, facts)
        members = members_of(*_migration.stored_members(arrays))
        genes, length = np.asarray(members[1].genes), run.program.source.space.max_length
        if genes.ndim != 2 or genes.shape[1] < length or (genes[:, length:] != PAD).any():
            raise self._misfit("a search with other settings: its sequences have another length")
        forms = {name: (one.shape, one.dtype) for name, one in arrays.items() if name.startswith("state.")}
        fits = forms == {name: (one.shape, one.dtype) for name, one in by_name({"state": shapes}).items()}
        late = facts.get("late", [])
        goes_on = not self._has_other_code(run, members, facts) and fits and not is_other and not late
        run.history.recall(facts["history"])
        if goes_on:
            run.resume(filled("state", shapes, arrays), facts["pace"])
        else:
            records = None if is_other else filled("state", records_of(shapes), arrays)
            run.restart(members, records, facts["pace"], late)
        if dispatcher and "repair" in facts:
            if goes_on:
                run.offspring = filled("offspring", Offspring(shapes.population, np.zeros(0, bool)), arrays)
            dispatcher.recall(facts["repair"])

    def _has_other_code(self, run: Run, members: Members, facts: dict[str, Any]) -> bool:
        """Refuses other scores. Another way to write the same function, or another JAX, may go on."""
        program, stored = run.program, facts.get("code_sha256")
        if program.precision_check is None and stored:
            raise self._misfit("a problem with an `evaluate` of its own")
        if program.precision_check is None or stored == program.scoring_identity:
            return False
        was_narrow = members[0].scores.objectives.dtype.itemsize < 8
        was = Precision.NARROW if was_narrow else max(program.precision, Precision.AS_GIVEN)
        for group, what in zip(members, ("its best sequence", "its population"), strict=True):
            is_traced = program.precision_check.evaluation.can_be_traced(was)
            if not (is_traced and reproduces(program, was, group, _RESCORED, _ROUNDING)):
                raise self._misfit(f"another instance: `evaluate` now scores {what} differently")
        if stored:
            self.notes.append("`evaluate` has changed since the checkpoint, which was scored again")
        return bool(stored)

    def _misfit(self, owner: str) -> InputError:
        return InputError(f"{self._path}: this checkpoint belongs to {owner}")
