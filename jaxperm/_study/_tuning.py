"""Tunes a configuration: Optuna proposes candidates, and they race against the best so far."""

import dataclasses
import statistics
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._files.inputs import own_inputs
from jaxperm._files.toml import toml_text
from jaxperm._files.writing import require_writable, write_text
from jaxperm._model._result import settings_in_use
from jaxperm._running._configuration import FORMAT
from jaxperm._study import _search_space
from jaxperm._study._bench import Bench, bench_for
from jaxperm._study._definition import Definition, defined
from jaxperm._study._plan import Entry
from jaxperm._study._racing import Block, Race, lead
from jaxperm._study._rank_tests import signed_rank_p
from jaxperm._study._settings import nested
from jaxperm._study._study import opened_folder
from jaxperm._study._variants import Variant
from jaxperm._support._errors import InputError, ProblemError, extra, located, whole_number
from jaxperm._support._types import AnyPath
from jaxperm.algorithms._problem import Problem

_TRIALS, _AT_ONCE, _FEWEST_BLOCKS = 40, 4, 8


@dataclass(frozen=True)
class Tuned:
    settings: dict[str, Any]
    """As the configuration file holds them."""
    gain: float
    """Over the start, in percent, on seeds that tuning has not seen."""
    verdict: str


@own_inputs()
def tune(
    study: AnyPath | Mapping[str, Any],
    out: AnyPath,
    *,
    runs: AnyPath | None = None,
    trials: int | None = None,
    seed: int = 0,
    data: AnyPath | None = None,
    size: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Tuned:
    """Finds the configuration that does best on a study's instances.

    It starts from the study's baseline, or its first configuration. `study`, `data`, `size`, `workers`,
    `scheduler` and `progress` are as for `run_study`.

    Args:
        out: The configuration file to write.
        runs: The folder that keeps the runs, so that a second call goes on where the first stopped.
        trials: How many configurations to try. By default as the study's `[tune]` says.
        seed: Decides which are tried.
    """
    optuna, definition, out = extra("optuna", "tune", "tuning"), defined(study, data, size), Path(out)
    settings = definition.tune
    with located(f"{definition.origin}, [tune]"):
        at_once = whole_number("at_once", settings.get("at_once", _AT_ONCE), 1, 10**4)
    trials = whole_number("trials", settings.get("trials", _TRIALS) if trials is None else trials, 1, 10**6)
    start = next(one for one in definition.variants if definition.baseline in (None, one.name))
    require_writable(out)
    toml_text(start.settings)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=whole_number("seed", seed, 0, 2**32 - 1), constant_liar=True)
    definition = dataclasses.replace(definition, variants=[start])
    with bench_for(definition, opened_folder(study, runs), workers, scheduler, progress) as bench:
        # By now the instances have been read too.
        require_writable(out)
        tuner = _Tuner(definition, bench, settings, optuna.create_study(sampler=sampler), seed)
        for done in range(0, trials, at_once):
            tuner.try_more(min(at_once, trials - done))
        tuned = tuner.tested()
    write_text(out, f"# {tuned.verdict}\n{toml_text({'format': FORMAT, **tuned.settings})}")
    return tuned


class _Tuner:
    def __init__(
        self, definition: Definition, bench: Bench, tune: dict[str, Any], optuna_study: Any, seed: int
    ) -> None:
        self._bench, self._proposer, self._race = bench, optuna_study, Race(bench)
        self._place = f"{definition.origin}, [tune]"
        (self._start,) = (self._leader,) = definition.variants
        for entry in bench.entries:
            for error in entry.errors.values():
                raise InputError(error)
        assert bench.entries[0].sample is not None
        self._sample: Problem = bench.entries[0].sample
        preset = self._start.configuration.applied_to(self._sample)[1]
        self._space = _search_space.space_in(tune, definition.origin, preset)
        for keys, parameter in self._space.items():
            for value in parameter.examples():
                self._candidate("an example", nested({keys: value}))
        seeds = definition.seeds if definition.has_seeds else range(-(-_FEWEST_BLOCKS // len(bench.entries)))
        self._blocks = _shuffled(bench.entries, list(seeds), seed)
        (self._losses,) = self._race.losses([self._start], self._blocks, strictly=True)
        self._first_mean, self._tried = statistics.fmean(self._losses), 0
        if not self._space:
            entry, first_seed = self._blocks[0]
            ran = settings_in_use(bench.result(entry.job(self._start, first_seed)))
            self._space = _search_space.usual_space(ran, preset.stop, definition.origin)

    def _candidate(self, name: str, changes: dict[str, Any]) -> Variant:
        candidate = self._start.changed(name, changes, self._place)
        candidate.configuration.applied_to(self._sample)
        return candidate

    def try_more(self, count: int) -> None:
        racing = {}
        for trial in [self._proposer.ask() for _ in range(count)]:
            self._tried += 1
            try:
                racing[trial] = self._candidate(
                    f"trial {self._tried}", _search_space.drawn(self._space, trial)
                )
            except (InputError, ProblemError) as error:
                self._bench.say(f"trial {self._tried} cannot run: {error}")
                self._proposer.tell(trial, float("inf"))
        leader = self._losses
        rows = self._race.against(leader, list(racing.values()), self._blocks)
        for (trial, candidate), losses in zip(racing.items(), rows, strict=True):
            # One that was dropped is taken to trail as much on the blocks that it has not run.
            self._proposer.tell(trial, statistics.fmean(leader) - lead(losses, leader))
            if len(losses) == len(leader) and lead(losses, self._losses) > 0:
                self._leader, self._losses = candidate, losses
        gain = self._first_mean - statistics.fmean(self._losses)
        self._bench.say(
            f"after {self._tried} trials, {self._leader.name} leads, {gain:.3g}% better than the start"
        )

    def tested(self) -> Tuned:
        """On new seeds, since the winner of many trials has also been lucky."""
        gain, verdict = 0.0, f"None of {self._tried} trials did better than the start, which is kept."
        if self._leader is not self._start:
            offset = max(seed for _, seed in self._blocks) + 1
            unseen = [(entry, seed + offset) for entry, seed in self._blocks]
            before, after = self._race.losses([self._start, self._leader], unseen)
            gain, p = lead(after, before), signed_rank_p(np.subtract(after, before))
            verdict = (
                f"The best of {self._tried} trials is {abs(gain):.3g}% {'worse' if gain < 0 else 'better'} "
                f"than the start, over {len(unseen)} runs with new seeds (Wilcoxon's p = {p:.2g})."
            )
        # The limits were those of a trial, and would cut a real search short.
        return Tuned(
            {key: value for key, value in self._leader.settings.items() if key != "stop"}, gain, verdict
        )


def _shuffled(entries: list[Entry], seeds: list[int], seed: int) -> list[Block]:
    """Every instance has its turn before any has a second."""
    rng = np.random.default_rng(seed)
    return [(entries[at], own) for own in seeds for at in rng.permutation(len(entries))]
