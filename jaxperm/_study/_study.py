"""Runs a study from its definition to its report."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxperm._files.inputs import own_inputs
from jaxperm._files.python import users_object
from jaxperm._study._bench import bench_for
from jaxperm._study._definition import Definition, defined
from jaxperm._study._folder import Folder
from jaxperm._study._plan import Entry, Job
from jaxperm._study._results import StoredStudy, StudyInstance
from jaxperm._support._errors import InputError, located
from jaxperm._support._text import counted
from jaxperm._support._types import AnyPath


class StudyResult(StoredStudy):
    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv."""
        # SciPy's statistics take a while to load.
        from jaxperm._study._summary import summary_table

        return summary_table(self).records()

    @property
    def scaling(self) -> list[dict[str, Any]]:
        """The rows of scaling.csv: quality, time, speed and memory at each value of what was varied."""
        from jaxperm._study._scaling import curves_of, scaling_table

        return scaling_table(curves_of(self)).records()

    @property
    def exponents(self) -> list[dict[str, Any]]:
        """The rows of exponents.csv: the power of the varied setting with which each of those grows."""
        from jaxperm._study._scaling import curves_of, exponents_table

        return exponents_table(curves_of(self)).records()


@own_inputs()
def run_study(
    study: AnyPath | Mapping[str, Any],
    out: AnyPath | None = None,
    *,
    data: AnyPath | None = None,
    size: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> StudyResult:
    """Does the runs that the folder `out` lacks, and writes the tables and the report there.

    Args:
        study: A TOML file, or a dict with the same keys. There, an instance may also be a `Problem`.
        out: By default the file's name with the ending "-results", in the working folder.
        data: The folder that patterns of files start from. By default that of the study file.
        size: One of the study's `[sizes]`, whose settings replace its own.
        workers: How many processes run at once. By default as many as the cores allow.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        progress: Whether to print a line on standard error for each run.
    """
    definition = defined(study, data, size)
    analysis = _analysis(definition)
    folder = opened_folder(study, out)
    with bench_for(definition, folder, workers, scheduler, progress) as bench:
        runs, jobs = _planned(definition, bench.entries)
        index = _index(definition, bench.entries)
        folder.write_index(index | {"runs": runs})
        bench.say(
            f"{counted(len(runs), 'run')}, of which {sum(folder.has(job.key) for job in jobs):,} are stored"
        )
        errors = bench.complete(jobs)
    folder.write_index(
        index | {"runs": [run | {"error": run["error"] or errors.get(run["key"])} for run in runs]}
    )
    # Matplotlib and SciPy's statistics take a while to load.
    from jaxperm._study._report import write_report

    write_report(result := StudyResult.load(folder.path), analysis)
    return result


def opened_folder(study: AnyPath | Mapping[str, Any], out: AnyPath | None) -> Folder:
    if out is None:
        if isinstance(study, Mapping):
            raise InputError("a study that is given as a dict needs a folder for its runs")
        out = f"{Path(study).stem}-results"
    folder = Folder(Path(out))
    folder.open()
    return folder


def _analysis(definition: Definition) -> Any:
    with located(f"{definition.origin}, analysis"):
        given = definition.analysis
        analysis = users_object(given, definition.folder) if isinstance(given, str) else given
        if given is not None and not callable(analysis):
            raise InputError(f'expected a function, like "paper.py:tables", not {given!r:.60}')
    return analysis


def _planned(definition: Definition, entries: list[Entry]) -> tuple[list[dict[str, Any]], list[Job]]:
    runs, jobs = [], []
    for entry in entries:
        for variant in (variant for variant in definition.variants if entry.group in variant.groups):
            for seed in variant.seeds or definition.seeds:
                job, error = entry.job(variant, seed), entry.errors.get(variant.name)
                names = {"instance": entry.name, "configuration": variant.name, "seed": seed}
                runs.append(names | {"key": job.key, "error": error})
                if error is None:
                    jobs.append(job)
    return runs, jobs


def _index(definition: Definition, entries: list[Entry]) -> dict[str, Any]:
    names = [part.name for part in dataclasses.fields(StudyInstance)]
    return {
        "title": definition.title,
        "baseline": definition.baseline,
        "configurations": {one.name: one.settings | one.hardware._asdict() for one in definition.variants},
        "varied": {one.name: [one.family, one.varied] for one in definition.variants if one.varied},
        "instances": [{name: getattr(entry, name) for name in names} for entry in entries],
    }
