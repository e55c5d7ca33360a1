"""What `describe` says is what runs."""

import pytest
from _structure.test_findings import SUMS, TIMES, shop_model
from support import Assignment, tables

from jaxperm import NSGA2, Result, Stop, describe, solve


@pytest.mark.parametrize("algorithm", ["default", NSGA2(population=8)])
def test_a_result_holds_what_was_described(algorithm, tmp_path):
    problem, stop = Assignment(tables()), Stop(generations=0)
    solve(problem, stop, algorithm=algorithm).save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").search == describe(problem, stop, algorithm=algorithm)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (SUMS["a directed tour"][0], "edge assembly"),
        (SUMS["directed pairs"][0], "scores every swap"),
        (shop_model(TIMES), "critical path"),
    ],
)
def test_the_description_follows_what_is_found(problem, words):
    assert words in describe(problem)
    assert words not in describe(problem, algorithm=NSGA2())


def test_the_description_has_the_users_own_settings():
    algorithm = NSGA2(population=1200, crossovers=["pmx"], crossover_rate=0.3, mutations=[])
    lines = [
        " ".join(line.split()) for line in describe(Assignment(tables()), algorithm=algorithm).splitlines()
    ]
    assert {"members 1,200", "cross 30% of the pairs by pmx"} <= set(lines)
    assert not any(line.startswith("mutate") for line in lines)
