import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxperm.problems.assets import Assets
from jaxperm.problems.evacuation import Evacuation
from jaxperm.problems.evrp import EVRP
from jaxperm.problems.firefighter import Firefighter
from jaxperm.problems.maintenance import Maintenance
from routing_support import Town
from support import (
    SMALL,
    AsOnAccelerator,
    Assignment,
    Packing,
    both_paths,
    briefly,
    mapped,
    quick_only,
    sample,
    tables,
)

import jaxperm
from jaxperm._hardware import _batching
from jaxperm._hardware._batching import Batching
from jaxperm._hardware._cores import usable_cores
from jaxperm._model._target import Target
from jaxperm.algorithms import _chunks
from jaxperm.algorithms._arrivals import Arrivals
from jaxperm.algorithms._first_population import first_size
from jaxperm.algorithms._plan import genetic
from jaxperm.operators._crossover import CROSSOVERS
from jaxperm.operators._mutation import MUTATIONS


def test_the_native_path_has_a_device_for_each_core():
    assert len(Batching.named("native").devices) == usable_cores()


@both_paths
def test_spreading_keeps_the_order_of_an_odd_number_of_rows(path):
    batching = Batching.named(path)

    def doubled(state, rows):
        return state, batching.spread(lambda mine: 2 * mine, rows)

    _, rows = jax.jit(lambda rows: batching.run(doubled, None, rows))(np.arange(7))
    assert rows.tolist() == list(range(0, 14, 2))


def test_vmap_works_in_blocks_that_fit_the_budget(monkeypatch):
    monkeypatch.setattr(_batching, "_CPU_BLOCK", 300)
    monkeypatch.setattr(_batching, "_ACCELERATOR_BLOCK", 300)
    rows = jnp.arange(110).reshape(11, 10)

    def run(rows):
        return Batching.named("vmap").map(lambda row: jnp.outer(row, row).sum(), rows)

    assert run(rows).tolist() == (rows.sum(axis=1) ** 2).tolist()
    program = str(jax.make_jaxpr(run)(rows))
    assert "[3,10,10]" in program
    assert "[11,10,10]" not in program


@both_paths
def test_a_mixed_population_pays_for_little_more_than_one_operator_each(path):
    seen = []

    def adding(amount):
        def operator(row):
            jax.debug.callback(seen.append, row)
            return row + amount

        return operator

    choice = np.random.default_rng(0).integers(0, 10, 320).astype(np.int32)
    # A card's blocks are never so small.
    on_a_core = Batching(path == "native", tuple(jax.devices("cpu")[:1]))
    out = on_a_core.switch([adding(1000 * k) for k in range(10)], choice, jnp.arange(320))
    jax.effects_barrier()
    assert out.tolist() == (np.arange(320) + 1000 * choice).tolist()
    assert 320 <= len(seen) <= 2 * 320


def test_a_native_call_survives_a_parameter_that_is_optimised_away():
    def count_up(start, ignored):
        return (
            jax.lax.fori_loop(0, start, lambda _, total: total + 2, start)
            + ignored[:0].sum()
            + ignored[0] * 0
        )

    assert mapped(count_up, "native")(np.arange(3), np.ones((3, 2), int)).tolist() == [0, 3, 6]


def test_blocks_sized_for_an_accelerator_give_the_same_rows():
    choice, rows = np.random.default_rng(0).integers(0, 4, (2, 1000), np.int32)
    branches = [lambda x, factor=factor: factor * x for factor in range(4)]
    batching = AsOnAccelerator(False, Batching.named("vmap").devices)
    assert (jax.jit(lambda *given: batching.switch(branches, *given))(choice, rows) == choice * rows).all()


def everything():
    return jaxperm.NSGA2(
        population=21, crossovers=list(CROSSOVERS), mutations=list(MUTATIONS), isolate_mutation=True
    )


def constrained():
    return Assignment(
        tables(3, 12) - np.array([0, 0, 45], np.float32)[:, None, None], {"a": "min", "b": "max"}, ["c"]
    )


SEARCHES = {
    "all operators": lambda: (constrained(), everything()),
    "four objectives": lambda: (Assignment(tables(4, 9, dtype=int), dict.fromkeys("abcd", "min")), SMALL),
    "islands": lambda: (Assignment(tables()), dataclasses.replace(SMALL, islands=4, migration_interval=3)),
    "arc routing": lambda: briefly(Town(0, tasks=20).problem),
    "aschea": lambda: (
        Packing(),
        jaxperm.ASCHEA(
            population=20,
            doubling=True,
            counter_base=2,
            niching=True,
            construction="nearest-neighbor",
            crossovers=["nbx", "hgrex"],
            mutations=["insert", "remove"],
        ),
    ),
    "stochastic ranking": lambda: (
        Packing(),
        jaxperm.StochasticRanking(population=6, crossovers=[], mutations=["remove"], improve_steps=40),
    ),
    "charging": lambda: briefly(EVRP.read(sample("evrp", "valley.evrp"))),
    "maintenance": lambda: briefly(Maintenance.read(sample("maintenance", "grid.json"))),
    "assets": lambda: briefly(Assets.read(sample("assets", "ridge.json"))),
    "asset operators": lambda: (
        ridge := Assets.read(sample("assets", "ridge.json")),
        ridge.presets()["paper"].algorithm,
    ),
    "evacuation": lambda: briefly(Evacuation.read(sample("evacuation", "coast.json"))),
    "annealing": lambda: (
        fire := Firefighter.random(40, edge_probability=0.1, seed=2),
        fire.presets()["default"].algorithm,
    ),
}


@pytest.mark.parametrize("name", quick_only(SEARCHES, "all operators"))
@pytest.mark.delicate
def test_both_paths_give_the_same_run(name):
    problem, algorithm = SEARCHES[name]()
    # A real card would take the sweep form.
    algorithm = dataclasses.replace(algorithm, sweeps=False) if hasattr(algorithm, "sweeps") else algorithm
    native, vectorised = (
        jaxperm.solve(
            problem, jaxperm.Stop(generations=12), algorithm=algorithm, seed=5, batching=path, repair=False
        )
        for path in ("native", "vmap")
    )
    assert (native.device["batching"], vectorised.device["batching"]) == ("native", "vmap")
    assert native.solutions == vectorised.solutions
    assert [(now.best, now.evaluations) for now in native.history] == [
        (now.best, now.evaluations) for now in vectorised.history
    ]


@pytest.mark.parametrize(
    "name", quick_only(SEARCHES, "all operators", "arc routing", "aschea", "maintenance")
)
def test_the_step_lowers_for_cuda(name):
    problem, algorithm = SEARCHES[name]()
    batching = Batching.named("vmap")
    batching = batching.shared_by(algorithm.islands)
    fixed = genetic(problem, algorithm, batching), _chunks.seed_words(0)
    begin = jax.jit(_chunks.begin).trace(
        *fixed, np.zeros((first_size(fixed[0]), problem.space.max_length), np.int8), 0
    )
    state, summary = begin.out_info
    # Otherwise the traced step could not be kept in the cache.
    assert jax.export.export(jax.jit(lambda state: state))(state).serialize()
    limits, target = (
        np.ones(8, np.int32),
        Target.of(problem, jaxperm.Stop(seconds=1), summary.best.dtype),
    )
    arrivals = Arrivals(np.zeros((1, problem.space.max_length), state.population.genes.dtype), np.int32(0))
    for traced in (begin, jax.jit(_chunks.advance).trace(state, *fixed, limits, target, arrivals)):
        program = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.sort" in program
        assert "xla_cpu" not in program
