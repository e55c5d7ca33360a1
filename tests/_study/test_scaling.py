"""Studies that vary the size, the population, the cores or the device."""

import dataclasses
from pathlib import Path

import pytest
from support import ROOT

import jaxperm
from jaxperm import InputError, Progress, Result, Solution, StudyResult
from jaxperm._hardware._cores import usable_cores
from jaxperm._study._results import StudyInstance, StudyRun

TEMPLATE = Result.load(ROOT / "tests" / "stored" / "result-format-1.json")
TOURS = f"{ROOT / 'experiments' / 'studies' / 'generic.py'}:TSP"
PLAIN = {"name": "nsga2", "population": 8, "crossovers": [], "mutations": ["inversion"]}


def run_on(size, configuration="a", **described):
    """Its cost grows as the root of the size, a generation's time as its square, and the memory as itself."""
    instance = StudyInstance(f"n{size}", "all", {"cost": "min"}, {}, {}, "tours", size, **described)
    ends = [Progress(*now, {}, 0, 1, {}, {}) for now in ((0, 50, 7.0), (10, 150, 7.0 + size**2))]
    solution = Solution(True, {"cost": size**0.5}, {})
    brief = dataclasses.replace(TEMPLATE, solutions=(solution,), history=ends, peak_bytes=size * 10**6)
    return StudyRun(instance, configuration, 0, Path(), None, brief)


@pytest.mark.parametrize("setting", ["length", "generate.size"])
def test_the_exponents_are_those_of_the_figures(setting):
    runs = [run_on(n, varied={} if setting == "length" else {setting: n}) for n in (100, 4, 25)]
    study = StudyResult(Path(), "", {}, None, tuple(runs))
    assert [(row["setting"], row["at"], row["children_per_second"]) for row in study.scaling] == [
        (setting, n, 100 / n**2) for n in (4, 25, 100)
    ]
    expected = {"value": 0.5, "seconds": 0, "seconds_per_generation": 2, "children_per_second": -2}
    found = {row["quantity"]: row["exponent"] for row in study.exponents}
    assert found == pytest.approx(expected | {"peak_megabytes": 1})


def test_similar_sizes_and_rates_are_no_scale():
    varied = {name: ("a", {"algorithm.mutation_rate": rate}) for name, rate in (("a 0.5", 0.5), ("a 1", 1))}
    runs = tuple(run_on(size, name) for size in (100, 120) for name in varied)
    assert StudyResult(Path(), "", {}, None, runs, varied).scaling == []


def small_study(**changes):
    instances = {"tours": {"generate": {"size": 10}}}
    return {
        "problem": TOURS,
        "instances": instances,
        "algorithm": PLAIN,
        "stop": {"generations": 4},
    } | changes


@pytest.mark.slow
@pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")
def test_a_study_varies_the_size_and_the_cores(tmp_path):
    definition = small_study(
        instances={"tours": {"vary": {"generate": {"size": [3000, 10]}}}},
        configurations={"<b>$a$": {"vary": {"cores": [1, 2]}}},
    )
    study = jaxperm.run_study(definition, tmp_path)
    results = {(run.instance.name, run.configuration[-1]): run.result() for run in study.runs}
    assert {key: (len(one.best.sequence), one.device["count"]) for key, one in results.items()} == {
        (f"tours-{size}", str(cores)): (size, cores) for size in (10, 3000) for cores in (1, 2)
    }
    # The table of 3,000 cities takes 72 MB, and must not count towards the run that follows it.
    assert results["tours-10", "2"].peak_bytes < results["tours-3000", "2"].peak_bytes - 5e7
    assert {row["setting"] for row in StudyResult.load(tmp_path).exponents} == {"generate.size", "cores"}
    page = (tmp_path / "report.html").read_text()
    assert ("Scaling with cores" in page, "too few runs" in page, "<b>" in page) == (True, True, False)
    assert (tmp_path / "scaling-with-generate-size.pdf").stat().st_size

    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()}
    jaxperm.run_study(small_study(cores=2), tmp_path)
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").iterdir()} == stored


@pytest.mark.slow
def test_a_study_varies_the_device(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPERM_STAND_IN", "1")
    study = jaxperm.run_study(
        small_study(configurations={"on": {"vary": {"device": ["cpu", "gpu"]}}}), tmp_path
    )
    assert {run.configuration: bool(run.result().work) for run in study.runs} == {
        "on cpu": False,
        "on gpu": True,
    }
    assert ([row["at"] for row in study.scaling], study.exponents) == (["cpu", "gpu"], [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"device": "gpus"}, "Did you mean 'gpu'"),
        ({"configurations": {"a": {"vary": {"cores": [1, 4096]}}}}, "4096 cores cannot be compared"),
        ({"configurations": {"a": {"vary": {"cores": [0]}}}}, r"\[configurations.a\]: cores must be"),
        ({"instances": {"vary": {"size": [1, 2]}}}, "unknown key of `vary` 'size'"),
        ({"instances": {"vary": {"generate": {"size": 5}}}}, "`vary.generate.size` must list values"),
    ],
)
def test_a_mistake_is_named_before_any_run(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jaxperm.run_study(small_study(**changes), tmp_path)


def test_a_gpu_that_is_not_there_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxperm._hardware._batching.Batching.of_card", lambda: None)
    with pytest.raises(InputError, match="JAX finds none"):
        jaxperm.run_study(small_study(device="gpu"), tmp_path)
