import dataclasses
import ipaddress
import os
import socket
import subprocess
import sys

import numpy as np
import pytest
from _running.test_checkpoints import FEW_OPERATORS, bits, course, run, wait_for_a_new
from repair.test_repair import STILL, Knapsack
from support import SAMPLES, SMALL, Assignment, Packing, tables

from jaxperm import ASCHEA, NSGA2, AskTell, InputError, Repair, Result, Space, Stop, solve
from jaxperm._running.checkpoints._file import read_checkpoint
from jaxperm.cli import main

WOODS = ["solve", "firefighter", str(SAMPLES / "woods.in"), "--firefighters", "2"]
RING = dataclasses.replace(SMALL, islands=4, migration_interval=3)


def test_the_best_travel_one_island_round_the_ring_at_each_migration(tmp_path):
    still = NSGA2(population=6, islands=4, migrants=1, migration_interval=3, crossovers=[], mutations=[])
    bests = []
    for generations in (2, 3, 5, 6, 9):
        result = run(tmp_path / "c", generations, Assignment(tables()), algorithm=still)
        bests.append(read_checkpoint(tmp_path / "c").arrays["state.population.scores.objectives"][:, 0, 0])
    assert len(set(bests[0])) == 4
    assert bests[1].tolist() == bests[2].tolist() == np.minimum(bests[0], np.roll(bests[0], 1)).tolist()
    assert bests[3].tolist() == np.minimum(bests[1], np.roll(bests[1], 1)).tolist()
    assert set(bests[4]) == {bests[0].min()} == {result.history[0].best["cost"], result.front[0, 0]}
    assert result.evaluations == 4 * 6 * 10


@pytest.mark.slow
def test_islands_find_the_whole_front_and_resume_exactly(tmp_path):
    problem = Assignment(tables(2, 6, dtype=int), {"a": "min", "b": "min"})
    values = problem.all_values()
    front = {
        tuple(one) for one in values if not ((values <= one).all(axis=1) & (values < one).any(axis=1)).any()
    }
    straight = run(tmp_path / "a", 40, problem, algorithm=RING)
    assert straight.front.tolist() == sorted(map(list, front))
    run(tmp_path / "b", 20, problem, algorithm=RING)
    assert course(run(tmp_path / "b", 40, problem, algorithm=RING)) == course(straight)
    assert bits(tmp_path / "a") == bits(tmp_path / "b")
    least = int(straight.front[0, 0])
    reached = solve(problem, Stop(target={"a": least}, generations=99), algorithm=RING)
    assert reached.generations == next(now.generation for now in straight.history if now.best["a"] == least)


@pytest.mark.slow
def test_aschea_on_islands_reaches_the_constrained_optimum():
    algorithm = ASCHEA(**FEW_OPERATORS, doubling=True, islands=2)
    result = solve(Packing(), Stop(generations=300), algorithm=algorithm)
    assert (result.feasible, result.best.objectives["worth"]) == (True, Packing().optimum())


@pytest.mark.slow
def test_repairs_reach_the_islands():
    algorithm, repair = dataclasses.replace(STILL, islands=2), Repair(synchronous=True)
    result = solve(Knapsack(), Stop(generations=3), algorithm=algorithm, repair=repair)
    assert result.repair["improvements"] > 0
    assert result.history[-1].best["worth"] > result.history[0].best["worth"]


def test_ask_and_tell_refuses_islands():
    with pytest.raises(InputError, match="islands must be 1"):
        AskTell(Space.permutation(4), {"cost": "min"}, algorithm=RING)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--hosts 2", "go together"),
        ("--hosts 2 --host 2 --coordinator 127.0.0.1:1", "--host must be"),
        ("--hosts 2 --host 0 --coordinator 127.0.0.1", "--coordinator must be like"),
        ("--islands 0", "islands must be"),
    ],
)
def test_wrong_flags_for_a_cluster_are_named(flags, cause, capsys):
    assert main(WOODS + flags.split()) == 2
    assert cause in capsys.readouterr().err


@pytest.fixture
def hosts():
    """Starts two hosts of two devices each."""
    # JAX's CPU collectives listen on the address of the host's name.
    if not ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
        pytest.skip("this machine's name is not a loopback address")
    started = []

    def start(*flags, second=()):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            cluster = ["--hosts", 2, "--coordinator", f"127.0.0.1:{probe.getsockname()[1]}"]
        for host, own in enumerate(((), second)):
            command = [sys.executable, "-m", "jaxperm", *WOODS, *flags, *cluster, "--host", host, *own]
            environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
            started.append(
                subprocess.Popen(list(map(str, command)), env=environment, stderr=subprocess.PIPE, text=True)
            )
        return started[-2:]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.slow
@pytest.mark.delicate
def test_when_a_host_dies_the_other_stops_and_any_number_of_hosts_resumes(hosts, tmp_path):
    path, out = tmp_path / "c", tmp_path / "r.json"
    (config := tmp_path / "light.toml").write_text(
        '[algorithm]\nimprove_steps = 0\nmutations = ["inversion"]'
    )
    saving = ["--config", str(config), "--checkpoint", str(path), "--checkpoint-seconds", "0", "--resume"]
    first, second = hosts(*saving, "--generations", 10**9)
    for _ in range(3):
        wait_for_a_new(path, first)
    second.kill()
    assert "another host has stopped" in first.communicate(timeout=120)[1]
    assert first.returncode == 3
    limit = ["--generations", str(read_checkpoint(path).facts["history"]["generation"] + 11)]
    for process in hosts(*saving, *limit, "--out", out):
        assert process.wait(timeout=120) == 0, process.stderr.read()
    assert main([*WOODS, *limit, *saving[:2], "--islands", "4", "--out", str(tmp_path / "alone.json")]) == 0
    assert Result.load(out).device["count"] == 4
    assert course(Result.load(out)) == course(Result.load(tmp_path / "alone.json"))
    assert main([*WOODS, *limit, *saving, "--islands", "4"]) == 0


@pytest.mark.slow
def test_hosts_with_different_settings_say_so(hosts):
    for process in hosts("--generations", 3, second=["--seed", 1]):
        assert "the hosts differ in their settings" in process.communicate(timeout=120)[1]
        assert process.returncode == 2
