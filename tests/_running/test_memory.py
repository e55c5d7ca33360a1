import dataclasses
import re

import jax
import numpy as np
import pytest
from support import SMALL, Assignment, both_paths, slow, tables

from experiments._workloads import run_of
from jaxperm import ASCHEA, NSGA2, AskTell, InputError, Space, Stop, solve
from jaxperm._hardware._batching import Batching
from jaxperm._running import _memory
from jaxperm.algorithms._plan import genetic
from jaxperm.algorithms._toolkit import suited

PROBLEM = Assignment(tables(2, 300), {"a": "min", "b": "min"})


def search_of(population, path="native", problem=PROBLEM, kind=NSGA2):
    algorithm = kind(population=population, crossovers=["ox"], mutations=["inversion"])
    return genetic(problem, suited(problem, algorithm), Batching.named(path))


@pytest.mark.parametrize("population", [10**7, 10**12])
def test_a_population_that_cannot_fit_is_refused_with_one_that_would(population, monkeypatch):
    monkeypatch.setenv("JAXPERM_MEMORY_GB", "2")
    with pytest.raises(
        InputError, match=f"population of {population:,} needs about .* 2.0 GB are free"
    ) as caught:
        solve(PROBLEM, algorithm=NSGA2(population=population))
    advised = int(re.search(r"population of (\d+) would fit", str(caught.value))[1])
    # It fits on one core only, since every core holds all of it.
    assert len(_memory.fitted(search_of(advised)).batching.devices) == 1
    with pytest.raises(InputError):
        _memory.fitted(search_of(int(advised * 1.2)))
    with pytest.raises(InputError, match="would fit"):
        AskTell(Space.permutation(300), {"a": "min"}, algorithm=NSGA2(population=population))
    with pytest.raises(InputError, match="on each of 4 islands"):
        solve(PROBLEM, algorithm=NSGA2(population=advised // 2, islands=4))


def test_the_limit_on_memory_is_read_from_the_machine_or_the_user(monkeypatch):
    with pytest.raises(InputError, match="would fit"):
        _memory.fitted(search_of(10**12))
    monkeypatch.setenv("JAXPERM_MEMORY_GB", "inf")
    with pytest.raises(InputError, match="16777216 would fit"):
        _memory.fitted(search_of(10**12))
    monkeypatch.setenv("JAXPERM_MEMORY_GB", "lots")
    with pytest.raises(InputError, match="JAXPERM_MEMORY_GB must be a number"):
        _memory.fitted(search_of(10))


@both_paths
@pytest.mark.parametrize(("kind", "objectives"), [(NSGA2, 2), slow(NSGA2, 3), slow(ASCHEA, 1)])
def test_the_estimate_covers_the_compilers_own_account(kind, objectives, path):
    problem = Assignment(tables(objectives, 300), dict.fromkeys("abc"[:objectives], "min"))
    search = search_of(10**6, path, problem, kind)
    run = run_of(search, Stop(generations=1))
    run.compile_step(run.state_shapes())
    account = run._advance.result().memory_analysis()
    needed = account.temp_size_in_bytes + account.argument_size_in_bytes
    print(kind, objectives, path, needed / 1e6, _memory.bytes_per_individual(search))
    assert account.alias_size_in_bytes > 0.99 * account.output_size_in_bytes
    assert needed < 10**6 * _memory.bytes_per_individual(search) < 2 * needed


def test_long_sums_of_floats_compile_in_a_large_population_and_in_a_users_loop():
    class Long(Assignment):
        def evaluate(self, sequence):
            terms = np.ones(5000, np.float32)
            return jax.lax.fori_loop(0, sequence[0], lambda _, so_far: (so_far * terms).sum() / 2500, 1.0)

    result = solve(Long(tables()), Stop(generations=0), algorithm=dataclasses.replace(SMALL, population=5000))
    assert result.best.objectives == {"cost": 1}
    asking = AskTell(Space.permutation(5), {"cost": "min"}, algorithm=NSGA2(population=5000))
    assert asking.tell(asking.ask()[:, 0]).best == {"cost": 0}
