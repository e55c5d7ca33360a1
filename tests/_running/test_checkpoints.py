import dataclasses
import errno
import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from jaxperm.problems.assets import Assets
from jaxperm.problems.carp import CARP
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.evacuation import Evacuation
from jaxperm.problems.evrp import EVRP
from jaxperm.problems.firefighter import Firefighter
from jaxperm.problems.maintenance import Maintenance
from repair.test_repair import Knapsack
from stored import own_models
from support import (
    ROOT,
    SAMPLE_FILES,
    SAMPLES,
    SMALL,
    Assignment,
    Packing,
    briefly,
    quick_only,
    read_sample,
    sample,
    tables,
)

from jaxperm import (
    ASCHEA,
    NSGA2,
    Checkpoint,
    InputError,
    Preset,
    Repair,
    Result,
    StochasticRanking,
    Stop,
    solve,
)
from jaxperm._compiling._identity import data_hash
from jaxperm._running.checkpoints._file import read_checkpoint
from jaxperm.cli import main

FEW_OPERATORS = {"population": 16, "crossovers": [], "mutations": ["insert", "remove", "insertion"]}
WOODS = ["solve", "firefighter", str(SAMPLES / "woods.in"), "--firefighters", "2"]
SEARCHES = {
    "nsga2": lambda: (Assignment(tables()), SMALL),
    "aschea": lambda: (Packing(), ASCHEA(**FEW_OPERATORS, doubling=True, counter_base=2)),
    "stochastic ranking": lambda: (Packing(), StochasticRanking(**FEW_OPERATORS)),
    "annealing by a schedule": lambda: briefly(CVRP.read(sample("cvrp", "square.vrp"))),
    "repair": lambda: (Knapsack(), NSGA2(population=16, crossovers=[], mutations=["insert"])),
}


def run(path, generations, problem=None, resume=True, seconds=None, **options):
    checkpoint = Checkpoint(path, resume=resume, seconds=seconds)
    options = {"algorithm": SMALL} | options if problem is None else options
    return solve(
        problem or Assignment(tables()), Stop(generations=generations), checkpoint=checkpoint, **options
    )


def course(result):
    return result.solutions, [dataclasses.replace(now, seconds=0) for now in result.history]


def bits(path):
    return {name: array.tobytes() for name, array in read_checkpoint(path).arrays.items()}


@pytest.mark.parametrize("name", quick_only(SEARCHES, "nsga2"))
def test_forty_generations_equal_twenty_and_twenty_more(name, tmp_path):
    problem, algorithm = SEARCHES[name]()
    options = {
        "algorithm": algorithm,
        "repair": name == "repair" and Repair(select="random", synchronous=True),
    }
    straight = run(tmp_path / "a", 40, problem, **options)
    half = run(tmp_path / "b", 20, problem, **options)
    resumed = run(tmp_path / "b", 40, problem, **options)
    assert course(resumed) == course(straight)
    assert bits(tmp_path / "b") == bits(tmp_path / "a")
    assert resumed.history[:21] == half.history
    assert resumed.repair | {"seconds": 0} == straight.repair | {"seconds": 0}
    assert "began anew" in half.notes[0]
    assert "at generation 20" in resumed.notes[0]
    assert resumed.seconds > half.history[-1].seconds


def test_a_finished_search_resumes_to_the_same_result(tmp_path):
    assert course(run(tmp_path / "c", 0)) == course(run(tmp_path / "c", 0))
    assert course(run(tmp_path / "c", 5)) == course(run(tmp_path / "c", 3))
    assert list(tmp_path.iterdir()) == [tmp_path / "c"]


def test_a_search_is_saved_as_it_goes(tmp_path):
    seen = []

    def look(now):
        seen.append(now.generation and read_checkpoint(tmp_path / "c").facts["history"]["generation"])

    run(tmp_path / "c", 4, seconds=0, callback=look)
    assert seen == [0, 0, 1, 2, 3]


def test_any_damage_is_refused_by_name(tmp_path):
    run(path := tmp_path / "run.ckpt", 3)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    places = [0, 19, 30, len(whole) - 1, *rng.integers(len(whole), size=20)]
    flipped = (whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places)
    for content in [*flipped, *(whole[:at] for at in places), whole + b"\n"]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"run\.ckpt: .*damaged"):
            run(path, 6)
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"format": 2', b'"format": 3', "newer jaxperm"),
        (b'"|i1", [24, 7]', b'"|O", [24, 7]', "damaged"),
        (b'"|i1", [24, 7]', b'"|i1", [24000000000, 7]', "damaged"),
        (b'"|i1", [24, 7]', b'"|i1", [7, 24]', "other settings"),
        (b'"history"', b'"story"', "damaged"),
    ],
)
def test_a_matching_checksum_does_not_excuse_wrong_content(old, new, message, tmp_path):
    run(path := tmp_path / "c", 3)
    content = path.read_bytes()[:-32].replace(old, new)
    path.write_bytes(content + hashlib.sha256(content).digest())
    with pytest.raises(InputError, match=message):
        run(path, 6)


def test_the_checkpoint_of_another_search_is_refused_and_kept(tmp_path):
    run(path := tmp_path / "run.ckpt", 3)
    before = path.read_bytes()
    for options, cause in [
        ({"problem": Assignment(tables(seed=1)), "algorithm": SMALL}, "another instance"),
        ({"problem": Packing(), "algorithm": NSGA2()}, "the problem assignment, not packing"),
        ({"seed": 4}, "seed = 0, not 4"),
        ({"algorithm": dataclasses.replace(SMALL, population=30)}, "population = 24, not 30"),
        ({"algorithm": ASCHEA()}, "algorithm = 'nsga2', not 'aschea'"),
        ({"resume": False}, "would overwrite a checkpoint"),
    ]:
        with pytest.raises(InputError, match=f"run.ckpt: .*{cause}"):
            run(path, 6, **options)
    assert path.read_bytes() == before
    slower = run(path, 6, algorithm=dataclasses.replace(SMALL, mutation_rate=0.25))
    assert "mutation_rate was 0.8 before the checkpoint, and is 0.25" in slower.notes


def test_a_change_in_data_outside_the_problem_is_noticed(tmp_path):
    def weighted_by(factor):
        class Global(Assignment):
            def evaluate(self, sequence):
                return factor * super().evaluate(sequence)

        return Global(tables())

    run(tmp_path / "c", 0, weighted_by(1), algorithm=SMALL)
    with pytest.raises(InputError, match="scores its best sequence differently"):
        run(tmp_path / "c", 0, weighted_by(2), algorithm=SMALL)


def test_an_instance_is_known_by_its_data_and_not_its_path(tmp_path):
    files = {
        Assets: ("assets", "ridge.json"),
        CARP: ("carp", "town.dat"),
        CVRP: ("cvrp", "square.vrp"),
        Evacuation: ("evacuation", "coast.json"),
        EVRP: ("evrp", "valley.evrp"),
        Maintenance: ("maintenance", "grid.json"),
    }
    for kind, place in files.items():
        copy = shutil.copy(sample(*place), tmp_path / f"other-{place[1]}")
        assert data_hash(kind.read(copy)) == data_hash(kind.read(sample(*place)))
    one, other = Assignment(tables()), Assignment(tables())
    one.limit, other.limit = 3, 4
    one.key = other.key = jax.random.key(0)
    assert data_hash(one) != data_hash(other)
    assert data_hash(CVRP(1 - np.eye(3), [0, 1, 1], 5)) != data_hash(CVRP(1 - np.eye(3), [0, 1, 1], 6))


def test_a_full_disk_keeps_the_previous_checkpoint_and_the_search(tmp_path, monkeypatch):
    run(path := tmp_path / "c", 3)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left") as caught:
        result = run(path, 9, seconds=0)
    assert (result.generations, len(caught), caught[0].filename) == (9, 1, __file__)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--resume", "need --checkpoint"),
        ("--checkpoint r.json --out r.json", "different files"),
        ("--checkpoint nowhere/c", "there is no folder"),
        ("--checkpoint notes.txt", "would overwrite another kind of file"),
        ("--checkpoint notes.txt --resume", "not a jaxperm checkpoint"),
        ("--checkpoint c --checkpoint-seconds -1", "seconds between checkpoints"),
    ],
)
def test_a_wrong_flag_is_reported_before_the_search(flags, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    assert main(WOODS + flags.split()) == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_format_1_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "checkpoint-format-1.ckpt", tmp_path)
    stored = read_checkpoint(ROOT / "tests" / "stored" / "checkpoint-format-1.ckpt").facts["history"]
    flags = ["--generations", "5", "--checkpoint", path, "--resume", "--out", str(tmp_path / "r.json")]
    assert main(WOODS + flags) == 0
    history = Result.load(tmp_path / "r.json").history
    assert [now.best for now in history[:4]] == [entry["best"] for entry in stored["entries"]]
    assert len(history) == 6


COMMANDS = {
    **{name: [name] for name in SAMPLE_FILES},
    "firefighter": ["firefighter", "--firefighters", "2"],
    "maintenance-paper": ["maintenance", "--preset", "paper"],
}


def resumed(name, version, folder, *flags):
    """The stored history, and the result of the command that made the checkpoint, with more generations."""
    stored = ROOT / "tests" / "stored" / f"checkpoints-format-{version}" / f"{name}.ckpt"
    (problem, *own), path = COMMANDS[name], shutil.copy(stored, folder)
    files = [
        str(sample(problem, SAMPLE_FILES[problem])),
        "--checkpoint",
        path,
        "--out",
        str(folder / "r.json"),
    ]
    code = main(["solve", problem, *files, *own, "--generations", "4", "--resume", *flags])
    return read_checkpoint(stored).facts["history"]["entries"], code < 2 and Result.load(folder / "r.json")


def assert_goes_on(entries, result):
    assert [(now.best, now.evaluations) for now in result.history[: len(entries)]] == [
        (entry["best"], entry["evaluations"]) for entry in entries
    ]
    assert result.generations == 4 or result.optimal
    for name, before in entries[-1]["best"].items() if entries[-1]["violation"] == 0 else ():
        sign = 1 if result.objectives[name] == "min" else -1
        assert min(sign * one.objectives[name] for one in result.solutions) <= sign * before + 1e-4 * before


@pytest.mark.parametrize("name", quick_only(COMMANDS, "firefighter"))
@pytest.mark.parametrize("version", [1, 2])
def test_each_problem_resumes_from_each_format_with_the_same_command(name, version, tmp_path):
    entries, result = resumed(name, version, tmp_path)
    assert_goes_on(entries, result)
    default = "memetic" if name.endswith("vrp") else "annealing"
    assert result.configuration["algorithm"]["name"] == ("aschea" if "paper" in name else default)


@pytest.mark.parametrize("name", quick_only(["Tour", "Rounds", "Front"], "Tour"))
def test_a_users_own_problem_resumes_from_format_2(name, tmp_path):
    stored = ROOT / "tests" / "stored" / "checkpoints-format-2" / f"own-{name.lower()}.ckpt"
    checkpoint = Checkpoint(shutil.copy(stored, tmp_path), resume=True)
    result = solve(getattr(own_models, name)(), Stop(generations=4), checkpoint=checkpoint)
    assert_goes_on(read_checkpoint(stored).facts["history"]["entries"], result)


def test_a_default_that_has_become_another_algorithm_keeps_history_and_plans(tmp_path, monkeypatch):
    def default_is(algorithm):
        monkeypatch.setattr(
            Firefighter, "presets", lambda self: {"default": Preset(algorithm, Stop(seconds=9))}
        )

    default_is(ASCHEA(population=5, crossovers=[], mutations=["transpose"], construction="sample"))
    assert not resumed("firefighter", 1, tmp_path, "--population", "6")[1]
    entries, result = resumed("firefighter", 1, tmp_path)
    assert_goes_on(entries, result)
    assert "algorithm was 'nsga2' before the checkpoint, and is 'aschea'" in result.notes
    # From format 2 on, a checkpoint says which preset it was made with.
    default_is(NSGA2(population=3, crossovers=[], mutations=["insertion"], construction="sample"))
    checkpoint = Checkpoint(tmp_path / "firefighter.ckpt", resume=True)
    later = solve(read_sample("firefighter"), Stop(generations=6), checkpoint=checkpoint)
    assert [now.best for now in later.history[:5]] == [now.best for now in result.history]
    assert later.best.objectives["saved"] >= result.best.objectives["saved"]


def wait_for_a_new(path, process):
    before = path.exists() and path.stat().st_mtime_ns
    while (path.exists() and path.stat().st_mtime_ns) == before:
        assert process.poll() is None
        time.sleep(0.01)


@pytest.mark.slow
@pytest.mark.delicate
def test_a_command_that_is_terminated_and_killed_ends_as_an_undisturbed_one(tmp_path):
    path, out = tmp_path / "c", tmp_path / "r.json"
    flags = [*WOODS, "--checkpoint", str(path), "--resume", "--checkpoint-seconds", "0", "--out", str(out)]
    for number, code in ((signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)):
        with subprocess.Popen([sys.executable, "-m", "jaxperm", *flags, "--generations", "99999"]) as process:
            wait_for_a_new(path, process)
            process.send_signal(number)
        assert process.returncode == code
    assert json.loads(out.read_text())["stop_reason"] == "interrupted"
    limit = ["--generations", str(read_checkpoint(path).facts["history"]["generation"] + 2)]
    assert main(flags + limit) == main([*WOODS, *limit, "--out", str(tmp_path / "plain.json")]) == 0
    assert course(Result.load(out)) == course(Result.load(tmp_path / "plain.json"))


def test_sigterm_takes_its_course_in_a_script_once_the_search_is_saved(tmp_path, monkeypatch):
    saved = []
    path = tmp_path / "c"
    monkeypatch.setattr(signal, "raise_signal", lambda number: saved.append((number, read_checkpoint(path))))
    run(path, 50, callback=lambda now: now.generation == 3 and os.kill(os.getpid(), signal.SIGTERM))
    ((number, stored),) = saved
    assert (number, stored.facts["history"]["generation"]) == (signal.SIGTERM, 3)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.slow
@pytest.mark.delicate
def test_twenty_kills_at_random_moments_lose_nothing(tmp_path):
    path, rng, drafts = tmp_path / "c", np.random.default_rng(0), 0
    (config := tmp_path / "large.toml").write_text(
        '[algorithm]\nimprove_steps = 0\nmutations = ["inversion"]'
    )
    search = [*WOODS, "--config", str(config), "--population", "20000"]
    saving = ["--checkpoint", str(path), "--resume", "--checkpoint-seconds", "0"]
    for kill in range(20):
        with subprocess.Popen(
            [sys.executable, "-m", "jaxperm", *search, *saving, "--generations", "9999"]
        ) as process:
            if kill % 4:
                wait_for_a_new(path, process)
            time.sleep(rng.uniform(0, 0.3 if kill % 4 else 4))
            while kill % 2 and len(list(tmp_path.iterdir())) < 3:
                assert process.poll() is None
            process.kill()
        assert process.returncode == -signal.SIGKILL
        drafts += kill % 2 and len(list(tmp_path.iterdir())) == 3
    assert drafts >= 3
    search += ["--generations", str(read_checkpoint(path).facts["history"]["generation"] + 2), "--out"]
    assert main([*search, str(tmp_path / "a"), *saving]) == main([*search, str(tmp_path / "b")]) == 0
    assert course(Result.load(tmp_path / "a")) == course(Result.load(tmp_path / "b"))
