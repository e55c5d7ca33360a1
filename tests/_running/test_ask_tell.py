import numpy as np
import pytest
from support import SMALL, Assignment, tables

from jaxperm import AskTell, InputError, Space, Stop, solve


@pytest.mark.slow
def test_it_follows_the_same_course_as_solve():
    problem = Assignment(
        tables(3, 6) - np.array([0, 0, 50], np.float32)[:, None, None], {"a": "min", "b": "max"}, ["c"]
    )
    search = AskTell(problem.space, problem.objectives, constraints=["c"], algorithm=SMALL, seed=4)
    for _ in range(6):
        values = np.array([problem.plain(sequence) for sequence in search.ask()])
        search.tell(values[:, :2], values[:, 2])
    solved = solve(problem, Stop(generations=5), algorithm=SMALL, seed=4)
    assert search.result().solutions == solved.solutions
    assert search.result().evaluations == solved.evaluations


def new_search():
    return AskTell(Space.permutation(7), {"cost": "min"}, algorithm=SMALL, initial=[range(7)])


def test_scores_keep_double_precision():
    search = new_search()
    sequences = search.ask()
    assert sequences[0].tolist() == list(range(7))
    assert search.tell(1e12 - np.arange(24)).best == {"cost": 1e12 - 23}
    assert search.result().best.sequence == tuple(sequences[23])


def test_a_mistake_loses_nothing():
    search = new_search()
    with pytest.raises(InputError, match="call ask"):
        search.tell([1])
    with pytest.raises(InputError, match="no result"):
        search.result()
    sequences = search.ask()
    with pytest.raises(InputError, match=r"shape \(24, 1\)"):
        search.tell([1, 2, 3])
    assert (search.ask() == sequences).all()
    search.tell([None] * 23 + [5])
    with pytest.warns(RuntimeWarning, match="23 of 24"):
        assert search.result().best.objectives == {"cost": 5}
