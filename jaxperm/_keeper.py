"""Saves a run to its checkpoint, and restores it from there."""

import math
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxperm import _hosts
from jaxperm._checkpoint import Checkpoint
from jaxperm._errors import InputError, warn_caller
from jaxperm._files.checkpoints import Stored, damaged, is_checkpoint, read_checkpoint, write_checkpoint
from jaxperm._files.writing import require_writable
from jaxperm._run import Run
from jaxperm._user_code import score
from jaxperm.algorithms._arrivals import Offspring
from jaxperm.algorithms._parameters import settings_of
from jaxperm.repair._dispatcher import Dispatcher

_USUAL_SECONDS = 5.0
_SEARCHING_PER_SAVING = 20
# The state has no meaning under other values of these.
_BINDING_SETTINGS = ("name", "population", "islands", "crossovers", "mutations", "doubling")


class Keeper:
    def __init__(self, checkpoint: Checkpoint, run: Run, dispatcher: Dispatcher | None, seed: int) -> None:
        self._checkpoint, self._path = checkpoint, Path(checkpoint.path)
        self._run, self._dispatcher = run, dispatcher
        problem, algorithm, self._batching = run.history.search
        self._identity: dict[str, Any] = {
            "problem": type(problem).__name__.lower(),
            "data_sha256": run.history.data_hash,
            "objectives": list(map(list, problem.searched.items())),
            "seed": seed,
            "algorithm": settings_of(algorithm),
        }
        self._due, self._saved_generation, self._has_failed = -math.inf, -1, False
        self.seconds_to_save = 0.0
        self.notes: list[str] = []

    @property
    def is_due(self) -> bool:
        return self._run.clock() >= self._due

    def restore(self) -> bool:
        """False if the run has to begin anew."""
        path = self._path
        require_writable(path, in_place=False)
        if not path.exists():
            self.notes += [
                f"there is no checkpoint {path} yet, so the search began anew"
            ] * self._checkpoint.resume
            return False
        if not self._checkpoint.resume:
            cause = "a checkpoint. Resume it, or delete it" if is_checkpoint(path) else "another kind of file"
            raise InputError(f"{path}: saving here would overwrite {cause}")
        stored = read_checkpoint(path)
        try:
            self._require_same_search(stored.facts)
            self._restore(stored)
        except (LookupError, TypeError, AttributeError) as error:
            raise damaged(path, repr(error)) from error
        self._require_same_scores()
        self._saved_generation = self._run.history.generation
        self.notes.append(f"resumed from {path} at generation {self._saved_generation:,}")
        return True

    def save(self) -> None:
        """All hosts must call this together. A failure leaves the previous checkpoint, and warns once."""
        run, start = self._run, self._run.clock()
        if run.history.generation != self._saved_generation:
            facts = self._identity | {"history": run.history.memory(), "pace": run.pace._asdict()}
            trees = {"state": run.state}
            if self._dispatcher:
                facts["repair"], trees["offspring"] = self._dispatcher.memory(), run.offspring  # type: ignore[assignment]
            arrays = _by_name(_hosts.fetched(self._batching, trees))
            if _hosts.is_first(self._batching):
                self._write(Stored(facts, arrays))
            self._saved_generation, self.seconds_to_save = run.history.generation, run.clock() - start
        usual = max(_USUAL_SECONDS, _SEARCHING_PER_SAVING * self.seconds_to_save)
        self._due = run.clock() + (usual if self._checkpoint.seconds is None else self._checkpoint.seconds)

    def _write(self, stored: Stored) -> None:
        try:
            write_checkpoint(self._path, stored)
        except OSError as error:
            if not self._has_failed:
                self.notes.append(
                    f"{self._path}: generation {self._run.history.generation:,} could not be saved: "
                    f"{error.strerror}. Any earlier checkpoint is kept, and the search went on"
                )
                warn_caller(self.notes[-1])
            self._has_failed = True

    def _require_same_search(self, facts: dict[str, Any]) -> None:
        mine, theirs = (one | one["algorithm"] for one in (self._identity, facts))
        if theirs["problem"] != mine["problem"]:
            raise self._misfit(f"the problem {theirs['problem']}, not {mine['problem']}")
        if theirs["data_sha256"] != mine["data_sha256"]:
            raise self._misfit("another instance, or other options of the problem")
        for name in ("objectives", "seed", *self._identity["algorithm"]):
            if theirs.get(name, mine[name]) != mine[name]:
                label = "algorithm" if name == "name" else name
                if name in ("objectives", "seed", *_BINDING_SETTINGS):
                    raise self._misfit(f"a search with {label} = {theirs[name]!r}, not {mine[name]!r}")
                self.notes.append(
                    f"{label} was {theirs[name]!r} before the checkpoint, and is {mine[name]!r}"
                )

    def _require_same_scores(self) -> None:
        """A user's `evaluate` may read globals, which no hash of the problem covers."""
        problem = self._run.history.search.problem
        if not problem._data_as_read:
            best = jax.tree.map(lambda rows: np.asarray(rows)[0], self._run.archive.members)
            scores = jax.device_get(jax.jit(score)(problem, best.genes))
            if not np.allclose(np.concatenate(scores), np.concatenate(best.scores), 1e-4, equal_nan=True):
                raise self._misfit("another instance: `evaluate` now scores its best sequence differently")

    def _restore(self, stored: Stored) -> None:
        run, (facts, arrays) = self._run, stored
        shapes = run.state_shapes()
        for name, shape in _by_name({"state": shapes}).items():
            if (found := arrays.get(name)) is None or (found.shape, found.dtype) != (
                shape.shape,
                shape.dtype,
            ):
                raise self._misfit(
                    f"a search with other settings: `{name}` is not {shape.dtype}{shape.shape}"
                )
        run.history.recall(facts["history"])
        run.resume(_filled("state", shapes, arrays), facts["pace"])
        if self._dispatcher and "repair" in facts:
            run.offspring = _filled("offspring", Offspring(shapes.population, np.zeros(0, bool)), arrays)
            self._dispatcher.recall(facts["repair"])

    def _misfit(self, owner: str) -> InputError:
        return InputError(f"{self._path}: this checkpoint belongs to {owner}")


def _by_name(tree: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def _filled(name: str, like: Any, arrays: dict[str, np.ndarray]) -> Any:
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[key] for key in _by_name({name: like})])
