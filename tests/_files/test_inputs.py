"""No command overwrites what it has read, and a replaced file stays as private as it was."""

import os
import shutil
import stat

import pytest
from jaxperm.problems.cvrp import CVRP
from support import read_sample, sample, written

from jaxperm import InputError, tune
from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._files.cache import open_to_others
from jaxperm._files.writing import write_text
from jaxperm.cli import main

MODEL = """
import helper_of_the_model
import numpy as np

import jaxperm


class Own(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(3), {"cost": "min"}

    def __init__(self, path):
        self.costs = np.loadtxt(path.with_name("costs.csv"))
"""


def is_refused(capsys, victim, *arguments):
    before = victim.read_bytes()
    code = main(list(map(str, arguments)))
    return (code, victim.read_bytes()) == (
        2,
        before,
    ) and "would overwrite an input" in capsys.readouterr().err


@pytest.mark.parametrize("instance", ["assets.csv", "."])
@pytest.mark.parametrize("flag", ["--out", "--checkpoint"])
def test_a_table_beside_the_instance_is_kept(instance, flag, tmp_path, capsys):
    folder = shutil.copytree(sample("assets", ""), tmp_path / "a")
    os.link(victim := folder / "vehicles.csv", other_name := tmp_path / "plan.csv")
    for out in (victim, other_name):
        assert is_refused(capsys, victim, "solve", "assets", folder / instance, flag, out)


def test_a_users_code_and_all_that_it_reads_are_kept(tmp_path, capsys):
    model, instance = written(tmp_path / "own.py", MODEL), written(tmp_path / "day.txt", "")
    read = written(tmp_path / "helper_of_the_model.py", "#"), written(tmp_path / "costs.csv", "1 2 3")
    for victim in (*read, model, instance):
        assert is_refused(capsys, victim, "solve", f"{model}:Own", instance, "--out", victim)


def test_a_plan_to_start_from_is_kept(tmp_path, capsys):
    plan = written(tmp_path / "plan.json", "{}")
    assert is_refused(
        capsys, plan, "solve", "cvrp", sample("cvrp", "square.vrp"), "--initial", plan, "--out", plan
    )


def test_save_plan_keeps_the_instance(tmp_path):
    path = shutil.copy(sample("cvrp", "shops.csv"), tmp_path)
    problem = CVRP.read(path, capacity=12)
    with pytest.raises(InputError, match="would overwrite an input"):
        problem.save_plan(problem.decode(problem.heuristics["savings"](problem)), path)


def test_tuning_keeps_a_configuration_that_the_study_names(tmp_path):
    start = written(tmp_path / "start.toml", 'preset = "mo1"')
    study = {"instances": {"town": read_sample("carp")}, "configurations": {"own": {"file": str(start)}}}
    with pytest.raises(InputError, match="would overwrite an input"):
        tune(study, start, runs=tmp_path / "runs")


def test_generate_replaces_no_file_that_it_was_not_given(tmp_path, capsys):
    arguments = ["generate", "firefighter", "--vertices", "20", "--out", str(tmp_path / "g.in")]
    assert main(arguments) == main(arguments) == 0
    graph, values = (tmp_path / "g.in").read_text(), written(tmp_path / "g.values.csv", "my own")
    assert main([*arguments, "--seed", "1"]) == 2
    assert "g.values.csv: the values would go here" in capsys.readouterr().err
    assert (values.read_text(), (tmp_path / "g.in").read_text()) == ("my own", graph)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o755])
def test_a_replaced_file_keeps_its_permissions_and_its_draft_is_private(mode, tmp_path):
    path, draft_modes = written(tmp_path / "plan.csv", "old"), []
    path.chmod(mode)
    os.utime(path, (0, 0))

    def pieces():
        draft_modes.extend(stat.S_IMODE(one.stat().st_mode) for one in tmp_path.glob(".jaxperm-*"))
        yield "new"

    write_text(path, pieces())
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode), draft_modes) == ("new", mode, [0o600])
    assert path.stat().st_mtime > 0


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    (folder := tmp_path / "above" / "cache").mkdir(mode=0o755, parents=True)
    entry = written(folder / f"advance-{'0' * 64}", "")
    assert open_to_others(folder) is None
    for path, mode in ((entry, 0o666), (folder.parent, 0o777), (folder, 0o1777)):
        path.chmod(mode)
        assert open_to_others(folder) == path
    monkeypatch.setenv("JAXPERM_CACHE_DIR", str(folder))
    with pytest.warns(RuntimeWarning, match="other users can write to"):
        assert cache_folder.__wrapped__() is None
