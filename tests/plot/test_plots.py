import dataclasses
import shutil

import numpy as np
import pytest
from jaxperm.problems.firefighter._picture import NEVER, spread_of
from support import ROOT, SAMPLES, read_sample

from jaxperm import InputError, Progress, Result, Solution, plot
from jaxperm.cli import main
from jaxperm.plot._canvas import figure_bytes, panels

STORED = ROOT / "tests" / "stored" / "result-format-1.json"
NAME = "_$x_1$ <b>"


@pytest.fixture
def ax():
    return panels(1)[1][0]


def result_with(values, direction="min"):
    """None is not yet feasible."""
    history = [
        Progress(
            at,
            at,
            at,
            {NAME: value or 1},
            float(not value),
            1,
            {NAME: 0.25, "ox": 0.75},
            {},
            {NAME: 10.0**at},
        )
        for at, value in enumerate(values)
    ]
    solutions = (Solution(True, {NAME: 1, "b": 5}, {}), Solution(True, {NAME: 2, "b": 3}, {}))
    objectives = {NAME: direction, "b": "min"}
    return dataclasses.replace(
        Result.load(STORED), history=history, solutions=solutions, objectives=objectives
    )


def test_convergence_is_the_median_of_the_feasible_values(ax):
    runs = [result_with(values) for values in ([None, 8, 2], [None, None, 5], [9, 7])]
    plot.convergence({"a": runs}, ax=ax)
    assert ax.lines[0].get_ydata().tolist() == [np.inf, 8, 5]


def test_convergence_shows_the_start_and_the_differences_at_the_end(ax):
    plot.convergence({"a": result_with([9000, 200, 100]), "b": result_with([9000, 150, 101])}, ax=ax)
    to_axes = ax.transData + ax.transAxes.inverted()
    best, second, first = to_axes.transform([(0, 100), (0, 101), (0, 9000)])[:, 1]
    assert 0 < best < second - 0.1 < first < 1


def test_the_front_the_shares_and_the_penalties_show_the_results_numbers():
    result, (_, (front, shares, penalties)) = result_with([None, 4, 3]), panels(3)
    assert plot.front(result, ax=front).lines[0].get_xydata().tolist() == [[1, 5], [2, 3]]
    assert plot.operator_shares(result, ax=shares).collections[0].get_paths()[0].vertices[:, 1].max() == 0.25
    assert plot.penalties(result, ax=penalties).lines[0].get_ydata().tolist() == [1, 10, 100]


@pytest.mark.parametrize("draw", [plot.front, plot.convergence, plot.operator_shares, plot.penalties])
def test_names_stay_text(draw, ax):
    result = result_with([None, 4, 3])
    draw({NAME: result} if draw in (plot.front, plot.convergence) else result, ax=ax)
    assert "_$x_1$ &lt;b&gt;<" in figure_bytes(ax.figure, "svg").decode()


def first_plan(problem):
    starts = (getattr(problem, name, None) for name in ("_savings", "_old", "_first"))
    usual = np.arange(problem.space.max_length) * problem.space.is_permutation
    return problem.decode(np.asarray(next((start for start in starts if start is not None), usual)))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("assets", "broken down"),
        ("carp", "depot"),
        ("cvrp", "depot"),
        ("evacuation", "a stroke is a delivery"),
        ("evrp", "charger in use"),
        ("firefighter", "burns at step"),
        ("maintenance", "mean risk"),
    ],
)
def test_every_problem_draws_its_plan(name, text, ax):
    problem = read_sample(name)
    verdict = problem.check(plan := first_plan(problem))
    plot.solution(problem, Solution(verdict.feasible, dict(verdict.objectives), plan), ax=ax)
    assert ax.has_data()
    assert text in figure_bytes(ax.figure, "svg").decode()


def test_the_pictured_fire_is_the_checkers():
    problem = read_sample("firefighter")
    plan = first_plan(problem)
    assert (spread_of(problem._instance, plan)[0] == NEVER).sum() == problem.check(plan).objectives["saved"]


@pytest.mark.filterwarnings("default")
def test_the_command_finds_the_instance_and_notices_another(tmp_path, monkeypatch, capsys):
    shutil.copy(STORED, tmp_path / "r.json")
    monkeypatch.chdir(tmp_path)
    assert main(["plot", "r.json", "--out", "bare.svg"]) == 0
    assert "the plan is not drawn" in capsys.readouterr().err
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    assert main(["plot", "r.json"]) == 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    with (tmp_path / "valley.csv").open("a") as file:
        file.write("Camp,Camp\n")
    for line, message in (
        ("--kind solution", "has changed since"),
        ("--kind frnot", "Did you mean 'front'"),
        ("--kind solution --solution 99", "--solution must be"),
        ("--out r.json", "unknown ending"),
        ("--objectives hoems,forest --kind front", "Did you mean 'homes'"),
    ):
        assert main(["plot", "r.json", *line.split()]) == 2
        assert message in capsys.readouterr().err


def test_a_result_cannot_name_code_to_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("open('ran', 'w')")
    dataclasses.replace(Result.load(STORED), problem="own.py:Own").save("r.json")
    assert main(["plot", "r.json", "--kind", "solution"]) == 2
    assert "--problem" in capsys.readouterr().err
    assert not (tmp_path / "ran").exists()


def test_a_front_needs_two_objectives(ax):
    lone = dataclasses.replace(
        result_with([1]), objectives={"b": "min"}, solutions=(Solution(True, {"b": 1}, {}),)
    )
    with pytest.raises(InputError, match="two objectives"):
        plot.front(lone, ax=ax)
