import base64
import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import jax
import numpy as np
import pytest
from support import ROOT, Assignment, tables

import jaxperm
from jaxperm import InputError, Result, StudyResult
from jaxperm._running._configuration import read_configuration
from jaxperm._study._bench import Backlog
from jaxperm._study._definition import defined
from jaxperm._study._keys import instance_key, run_key
from jaxperm._study._plan import Job
from jaxperm.cli import main

STORED = ROOT / "tests" / "stored"
NAMES = ["<b>x_1", "=1+1"]
STUDY = """
problem = "tours.py:Tours"
instances = "*.json"
seeds = 4
stop.generations = 100
algorithm = { population = 8, archive = 8, crossovers = [], mutations = ["inversion"], improve_steps = 0 }
best_known = { "=1+1" = { length = 100 } }

[configurations.calm]
algorithm.mutation_rate = 0.002

[configurations."$wild$ </b>"]
algorithm.mutation_rate = 1
"""
TABLES = ("summary.csv", "fronts.csv", "tables.md", "tables.tex")


def lay_out(folder, study=STUDY):
    shutil.copy(STORED / "tours.py", folder)
    for seed, name in enumerate(NAMES):
        (folder / f"{name}.json").write_text(json.dumps({"seed": seed}))
    (folder / "s.toml").write_text(study)
    return folder / "s.toml"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    cache = Path(os.environ["JAXPERM_CACHE_DIR"])
    before = set(cache.glob("advance-*"))
    study = jaxperm.run_study(lay_out(folder), folder / "out", workers=1)
    (folder / "compiled").write_text(str(len(set(cache.glob("advance-*")) - before)))
    return study


def test_runs_of_one_shape_are_compiled_once(undisturbed):
    kinds_of_device = len({"cpu", jax.default_backend()})
    assert 1 <= int((undisturbed.folder.parent / "compiled").read_text()) <= kinds_of_device


def texts(folder):
    return {name: (folder / name).read_text() for name in TABLES}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def stored_runs(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "runs").glob("*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def started(stack, *arguments, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = stack.enter_context(
        subprocess.Popen([sys.executable, *map(str, arguments)], **quiet, **options)
    )
    stack.callback(process.kill)
    return process


def test_the_summary_follows_from_the_stored_results(undisturbed):
    assert (len(undisturbed.runs), [run.error for run in undisturbed.runs if run.error]) == (16, [])
    runs = undisturbed.by_instance["=1+1"]
    fronts = {name: [run.result().front for run in own] for name, own in runs.items()}
    summary = {
        row["measure"]: row
        for row in undisturbed.summary
        if (row["instance"], row["configuration"]) == ("=1+1", "calm")
    }
    lengths = [front[:, 0].min() for front in fronts["calm"]]
    expected = 100, min(lengths), np.mean(lengths), np.std(lengths, ddof=1), np.mean(lengths) - 100
    names = "feasible_percent", "best", "mean", "deviation", "gap_percent"
    assert [summary["length"][name] for name in names] == pytest.approx(expected)
    points = np.concatenate([front for own in fronts.values() for front in own])
    corner = points.max(axis=0) + 0.1 * np.ptp(points, axis=0)
    volumes = [jaxperm.hypervolume(front, corner) for front in fronts["calm"]]
    assert summary["hypervolume"]["mean"] == pytest.approx(np.mean(volumes))
    assert [run.result().seed for run in runs["calm"]] == [0, 1, 2, 3]


def test_names_stay_text_in_every_output(undisturbed):
    folder = undisturbed.folder
    for path in folder.glob("*.csv"):
        assert not [
            cell for row in csv.reader(path.read_text().splitlines()) for cell in row if cell[:1] == "="
        ]
    assert {row["instance"] for row in rows(folder / "runs.csv")} == {"'=1+1", "<b>x_1"}
    page = (folder / "report.html").read_text()
    assert "<td>&lt;b&gt;x_1</td>" in page
    assert not re.search(r"</?b>|<script|src=\"(?!data:)|href=", page)
    picture = base64.b64decode(re.search('base64,([^"]*)', page)[1]).decode()
    assert ">&lt;b&gt;x_1<" in picture
    assert ">$wild$ &lt;/b&gt;<" in picture
    assert (
        r"\textless{}b\textgreater{}x\_1 & length & \$wild\$ \textless{}/b"
        in (folder / "tables.tex").read_text()
    )
    assert r"| &lt;b&gt;x\_1 | length | \$wild\$ &lt;/b&gt; |" in (folder / "tables.md").read_text()


def test_an_edit_reruns_just_its_runs_and_failures_stop_nothing(undisturbed, tmp_path, capsys):
    out = Path(shutil.copytree(undisturbed.folder, tmp_path / "out"))
    before = stored_runs(out)
    edited = (
        STUDY.replace("rate = 1\n", "rate = 0.9\n")
        .replace(".calm]", ".renamed]")
        .replace("= 100\n", "= 100 # so\n")
    )
    study = lay_out(tmp_path, edited.replace("rate = 0.9\n", "rate = 0.9\nseeds = 1\n"))
    (tmp_path / "0-raises.json").write_text('{"seed": 0, "trouble": "raises"}')
    (tmp_path / "1-unreadable.json").write_text("{")
    (out / "runs" / (damaged := next(run.file.name for run in undisturbed.runs))).write_text("{")
    with pytest.warns(UserWarning, match="That run is done again"):
        result = jaxperm.run_study(study, out, workers=1)
    errors = {run.instance.name: run.error for run in result.runs if run.error}
    assert set(errors) == {"0-raises", "1-unreadable"}
    assert re.search(r"ZeroDivisionError.*tours.py, line \d+", errors["0-raises"])
    changed = {name for name, moment in stored_runs(out).items() if before.get(name) != moment}
    assert changed == {damaged} | {
        run.file.name for run in result.runs if run.configuration != "renamed" and not run.error
    }
    assert len(changed) == 3
    assert "Failed runs" in (out / "report.html").read_text()


@pytest.mark.slow
def test_a_run_that_crashes_its_process_stops_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lay_out(tmp_path, STUDY.replace("seeds = 4", "seeds = 1").partition("[conf")[0])
    (tmp_path / "0.json").write_text('{"seed": 0, "trouble": "crashes"}')
    assert main(["study", "s.toml", "--workers", "1"]) == 1
    assert "1 run of 3 failed. The first: a worker ended with the code 7" in capsys.readouterr().out


KILLED_AT_THE_FOURTH_RUN = """
import os, signal, sys
import jaxperm
from jaxperm._study._folder import Folder

def store_or_die(folder, key, text, store=Folder.store):
    if len(list(folder.run_file(key).parent.glob("*.json"))) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    store(folder, key, text)

Folder.store = store_or_die
jaxperm.run_study(*sys.argv[1:], workers=1)
"""


def test_a_study_that_is_killed_ends_with_the_same_tables(undisturbed, tmp_path):
    study, out = lay_out(tmp_path), tmp_path / "out"
    with ExitStack() as stack:
        assert started(stack, "-c", KILLED_AT_THE_FOURTH_RUN, study, out).wait(180) == -signal.SIGKILL
    before = stored_runs(out)
    assert (len(before), sum(run.error == "not run yet" for run in StudyResult.load(out).runs)) == (3, 13)
    jaxperm.run_study(study, out, workers=2)
    assert before.items() <= stored_runs(out).items()
    assert texts(out) == texts(undisturbed.folder)


@pytest.mark.slow
def test_a_study_that_loses_a_dask_worker_ends_with_the_same_tables(undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed")
    study, out, elsewhere = lay_out(tmp_path), tmp_path / "out", tmp_path / "elsewhere"
    elsewhere.mkdir()
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **loopback))
        options = "--nthreads 1 --no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        command = "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options.split()
        workers = [started(stack, *command, "--name", name, cwd=elsewhere) for name in "ab"]
        # One that has only registered would get no run.
        wait_for(lambda: len(cluster.scheduler.running) == 2)
        (victim,) = (state for state in cluster.scheduler.workers.values() if state.name == "a")
        # Frozen, it keeps its run, so the study cannot end before the kill.
        workers[0].send_signal(signal.SIGSTOP)
        client = started(
            stack, "-m", "jaxperm", "study", study, "--out", out, "--scheduler", cluster.scheduler_address
        )
        wait_for(lambda: stored_runs(out) and victim.processing)
        workers[0].kill()
        assert len(stored_runs(out)) < 16
        assert client.wait(180) == 0
    assert texts(out) == texts(undisturbed.folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seedz", "s.toml: unknown key of the study 'seedz'. Did you mean 'seeds'"),
        ("stop.generations", "stop.generation", r"s.toml, \[stop\]: .* Did you mean 'generations'"),
        ("algorithm.mutation_rate = 1", "algoritm.mutation_rate = 1", "wild.*Did you mean 'algorithm'"),
        ("mutation_rate = 1", "mutation_rat = 1", "wild.*Did you mean 'mutation_rate'"),
        ("algorithm.mutation_rate = 1", "mutation_rate = 1", r"belongs under \[algorithm\]"),
        ("algorithm.mutation_rate = 1", "vary.algorithm.mutaton_rate = [1]", "Did you mean 'mutation_rate'"),
        ("algorithm.mutation_rate = 1", "vary.algorithm.mutation_rate = 1", "must list values"),
        ("algorithm.mutation_rate = 1", "preset = 'defualt'", "Did you mean 'default'"),
        ("algorithm.mutation_rate = 1", "instances = 'small'", "unknown group of instances"),
        ("mutation_rate = 1", "mutation_rate = 2", "mutation_rate must be"),
        ('["inversion"]', '["inversoin"]', "Did you mean 'inversion'"),
        ("length = 100", "lenght = 100", "Did you mean 'length'"),
        ('instances = "*.json"', 'instances.all.file = "*.json"', "Did you mean 'files'"),
        ('"*.json"', '"*.jsno"', "nothing in .* matches"),
        ('"*.json"', '"s.toml"', "s.toml: JSONDecodeError"),
        ("tours.py:Tours", "tours.py:Tour", "Did you mean 'Tours'"),
        ("tours.py:Tours", "karp", "Did you mean 'carp'"),
        ('"tours.py:Tours"', '"carp"\noptions.capacty = 3', "Did you mean 'capacity'"),
        ('"tours.py:Tours"', '"firefighter"', "needs `firefighters`"),
        ("seeds = 4", "seeds = [1, 1]", "each once"),
        ("seeds = 4", "baseline = 'clam'", "Did you mean 'calm'"),
        ("seeds = 4", "sizes.quick.seed = 1", "Did you mean 'seeds'"),
        ("seeds = 4", "sizes.quick.stop.second = 1", "quick.*Did you mean 'seconds'"),
        ("seeds = 4", "tune.trails = 1", "Did you mean 'trials'"),
        ("seeds = 4", "format = 2", "newer jaxperm"),
    ],
)
def test_a_mistake_is_named_before_any_run(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jaxperm.run_study(lay_out(tmp_path, STUDY.replace(old, new)), tmp_path / "out")
    assert not stored_runs(tmp_path / "out")


def test_a_pattern_does_not_match_what_a_study_has_written():
    (group,) = defined(
        {"problem": "assets", "instances": "**/*.json"}, STORED / "study-format-1", None
    ).groups
    assert [path.name for path in group.sources] == ["north.json", "south.json"]


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "runs").mkdir()
    with pytest.raises(InputError, match="not empty, and holds no study"):
        jaxperm.run_study(lay_out(tmp_path), tmp_path)


def test_a_key_follows_the_data_the_code_and_the_settings_but_not_their_spelling():
    class Other(Assignment):
        def evaluate(self, sequence):
            return -super().evaluate(sequence)

    problems = Assignment(tables()), Assignment(tables(seed=1)), Other(tables()), Assignment(tables())
    assert len(set(map(instance_key, problems))) == 3
    key = run_key("a", {"stop": {"seconds": 10, "generations": 3}}, 0, 1)
    assert key == run_key("a", {"preset": "default", "stop": {"generations": 3, "seconds": 10.0}}, 0, 1)
    assert key != run_key("a", {"stop": {"seconds": 10, "generations": 3}}, 0, 2)


def test_a_worker_keeps_to_its_shape_until_it_can_only_help_another():
    backlog = Backlog(Job(f"{shape}{at}", "", shape, None, b"", 0, {}) for at in range(3) for shape in "ab")
    assert [backlog.next_for(seat).key for seat in (0, 1, 1, 1, 1, 0)] == ["a0", "b0", "b1", "b2", "a1", "a2"]
    assert not backlog


@pytest.mark.slow
def test_tuning_finds_a_better_rate_and_solve_reads_it(tmp_path, monkeypatch, capsys):
    pytest.importorskip("optuna")
    monkeypatch.chdir(tmp_path)
    lay_out(tmp_path, STUDY.replace("seeds = 4\n", ""))
    assert main(["tune", "s.toml", "--trials", "6", "--workers", "1", "--out", "t.toml"]) == 0
    assert re.search(r"is [\d.]+% better than the start, over 8 runs with new seeds", capsys.readouterr().out)
    tuned, before = read_configuration(Path("t.toml")), stored_runs(tmp_path / "s-results")
    assert (tuned.algorithm["mutation_rate"] > 0.1, tuned.stop) == (True, {})
    assert jaxperm.tune("s.toml", "again.toml", trials=6).settings["algorithm"] == tuned.algorithm
    assert stored_runs(tmp_path / "s-results") == before
    solve = [
        "solve",
        "tours.py:Tours",
        "=1+1.json",
        "--config",
        "t.toml",
        "--generations",
        "0",
        "--out",
        "r.json",
    ]
    assert main(solve) == 0
    assert (
        Result.load("r.json").configuration["algorithm"]["mutation_rate"] == tuned.algorithm["mutation_rate"]
    )
    assert main(["plot", "r.json", "--problem", "tours.py:Tours", "--kind", "solution"]) == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("mutaton_rate = { low = 0, high = 1 }", "Did you mean 'mutation_rate'"),
        ("mutation_rate = { low = 0, hihg = 1 }", "Did you mean 'high'"),
        ("mutation_rate = { low = 0, high = 2 }", "mutation_rate must be"),
        ("mutations = { subset = ['insertoin'] }", "Did you mean 'insertion'"),
        ("population = [8, 16]", "expected"),
    ],
)
def test_a_mistake_in_the_search_space_is_named_before_any_run(table, message, tmp_path):
    pytest.importorskip("optuna")
    with pytest.raises(InputError, match=message):
        jaxperm.tune(
            lay_out(tmp_path, f"{STUDY}[tune.algorithm]\n{table}"), tmp_path / "t.toml", runs=tmp_path / "out"
        )
    assert not stored_runs(tmp_path / "out")
