"""32 bits serve where they can, and no reported value depends on them."""

import itertools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from stored.assignments import ALGORITHM, Large

import jaxperm
from jaxperm import ASCHEA, Checkpoint, ProblemError, Space, Stop, score, solve
from jaxperm._compiling._compiler import tracing
from jaxperm._compiling._program import Program
from jaxperm._model._population import Population, Scores
from jaxperm._model._user_code import measure
from jaxperm._precision._evaluation import Precision
from jaxperm._running._audit import doubts
from jaxperm._tracing._jaxprs import equations
from jaxperm.cli._trials import TwoCosts

NOW, ORDERS = 1.76e9, [np.array(x) for x in itertools.permutations(range(6))]
RNG = np.random.default_rng(0)
DIGITS, REALS = RNG.integers(1, 10, (6, 6)), RNG.random((6, 6))
PLACES, BILLIONS = np.arange(6), 2**33 + np.arange(6)


def model(function, data, direction="min", constraints=(), size=6):
    class Model(jaxperm.Problem):
        space, objectives = Space.permutation(size), {"cost": direction}

        def evaluate(self, x):
            return function(self.data, x)

    problem = Model()
    problem.data, problem.constraints = data, constraints
    return problem


def in_search(program, x):
    with jax.enable_x64():
        return jax.jit(measure)(program.problem, x)["cost"].item()


def flow_shop(times, x):
    def add_job(ends, own):
        return lax.scan(lambda ready, stage: (jnp.maximum(ready, stage[0]) + stage[1],) * 2, 0, (ends, own))[
            1
        ], None

    return lax.scan(add_job, jnp.zeros_like(times[0]), times[x])[0][-1]


def plain_flow_shop(times, x):
    ends = [0] * 7
    for job, stage in itertools.product(x, range(6)):
        ends[stage + 1] = max(ends[stage], ends[stage + 1]) + int(times[job, stage])
    return ends[-1]


def waiting(times, x):
    def add(carry, time):
        return (carry[0] + time, carry[1] + carry[0] + time), None

    return lax.scan(add, (jnp.int32(0), jnp.int32(0)), times[0, x])[0][1]


def counted_up(times, x):
    return jax.vmap(
        lambda node: lax.while_loop(lambda c: c[0] < node, lambda c: (c[0] + 1, c[1] + times[0, 0]), (0, 0))[
            1
        ]
    )(x).sum()


def loads(times, x):
    return jnp.zeros(2, times.dtype).at[x % 2].add(times[PLACES, x]).max()


# Each with a plain version. All fit 32 bits with digits as their data, and none with 2 * 10**8 times those.
WHOLE = {
    "sum": (lambda t, x: t[PLACES, x].sum(), lambda t, x: t[PLACES, x].sum()),
    "product": (lambda t, x: t[0, x[0]] * t[1, x[1]] // 7, lambda t, x: t[0, x[0]] * t[1, x[1]] // 7),
    "running sum": (lambda t, x: jnp.cumsum(t[PLACES, x])[-1] % 1009, lambda t, x: t[PLACES, x].sum() % 1009),
    "nested scans": (flow_shop, plain_flow_shop),
    "a scan in int32": (waiting, lambda t, x: t[0, x].cumsum().sum()),
    "while": (counted_up, lambda t, x: 15 * t[0, 0]),
    "scatter": (loads, lambda t, x: np.bincount(x % 2, t[PLACES, x].astype(float)).max()),
    "matrix product": (lambda t, x: t[0] @ (x + 1), lambda t, x: t[0] @ (x + 1)),
    "branches": (
        lambda t, x: lax.cond(x[0] > 2, lambda: 20 * t[0, x[1]], lambda: -20 * t[1, 1]),
        lambda t, x: 20 * t[0, x[1]] if x[0] > 2 else -20 * t[1, 1],
    ),
    "sorting": (lambda t, x: jnp.sort(t[x, 0]) @ x, lambda t, x: np.sort(t[x, 0]) @ x),
}


@pytest.mark.parametrize("dtype", [np.int64, np.int32])
@pytest.mark.parametrize("name", WHOLE)
def test_whole_numbers_go_wide_if_and_only_if_they_must(name, dtype):
    function, plain = WHOLE[name]
    assert Program.of(model(function, DIGITS.astype(dtype)), ALGORITHM).precision is Precision.NARROW
    large = DIGITS * 2 * 10**8
    program = Program.of(model(function, large.astype(dtype)), ALGORITHM)
    assert program.precision is Precision.AS_GIVEN
    for x in ORDERS[::97]:
        assert (
            program.precision_check.values(program.precision, x)["cost"]
            == in_search(program, x)
            == plain(large, x)
        )


@pytest.mark.parametrize("seed", range(4))
def test_whatever_stays_narrow_is_exact_on_every_sequence(seed):
    rng, stays = np.random.default_rng(seed), []
    for name in rng.permutation(list(WHOLE))[:4]:
        function, plain = WHOLE[name]
        data = DIGITS * int(10 ** rng.uniform(3, 8.3))
        stays.append(Program.of(model(function, data), ALGORITHM).precision is Precision.NARROW)
        if stays[-1]:
            found = jax.jit(jax.vmap(function, (None, 0)))(data, np.array(ORDERS))
            assert found.tolist() == [plain(data, x) for x in ORDERS], name
    assert any(stays)


def late_in_float32(due, x):
    return lax.scan(lambda now, due: (now + 10, now + 10 - due), jnp.float32(due.min() - 10), due[x])[1].max()


def in_python(data, x):
    shape = jax.ShapeDtypeStruct((), np.float32)
    return jax.pure_callback(lambda row: np.ptp(row[:2]), shape, data[x], vmap_method="sequential")


OTHERS = {
    "data beyond 32 bits": (lambda t, x: t[x[0]], BILLIONS, 2**33 + 2),
    "a global beyond 32 bits": (lambda t, x: jnp.asarray(BILLIONS)[x[0]], None, 2**33 + 2),
    "a literal beyond 32 bits": (lambda t, x: 2**40 + x[0], None, 2**40 + 2),
    "the sequence itself": (lambda t, x: x[0] * 2 * 10**9, None, 4 * 10**9),
    "int16": (lambda t, x: t[x[0]] * t[x[1]], np.full(6, 300, np.int16), 90000),
    "unsigned sums": (lambda t, x: t[x].sum(), np.full(6, 10**9, np.uint32), 6 * 10**9),
    "rounded floats": (lambda t, x: jnp.round(t[x[0]]).astype(int), PLACES * 1e10, 2 * 10**10),
    "Unix times": (lambda t, x: (t[x] - NOW) @ PLACES, NOW + PLACES, 51),
    "Unix times in a float32 loop": (late_in_float32, NOW + 10.0 * PLACES, 20),
    "Unix times in Python": (in_python, NOW + PLACES, 1),
    "a lesser aim": (lambda t, x: 1e9 * (x[0] + x[5]) + t[x[1]], PLACES / 4, 7e9 + 0.25),
    "huge floats": (lambda t, x: t[x[0]], PLACES * 1e60, 2e60),
    "tiny floats": (lambda t, x: t[x[0]], PLACES * 1e-60, 2e-60),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_kinds_of_narrowing_are_found_before_the_search(name):
    function, data, value = OTHERS[name]
    program = Program.of(model(function, data), ALGORITHM)
    assert program.precision > Precision.NARROW
    assert in_search(program, np.array([2, 1, 0, 3, 4, 5])) == value
    assert score(model(function, data), [2, 1, 0, 3, 4, 5]) == {"cost": value}


@pytest.mark.parametrize("size", [6, 300])
def test_ordinary_floats_stay_narrow_and_are_reported_in_full(size):
    points = np.random.default_rng(size).random((size, 2))
    problem = model(lambda p, x: jnp.linalg.norm(p[x] - p[jnp.roll(x, 1)], axis=1).sum(), points, size=size)
    assert Program.of(problem, ALGORITHM).precision is Precision.NARROW
    length = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1).sum()
    assert score(problem, range(size))["cost"] == pytest.approx(length, rel=1e-13)


def test_hashes_and_random_numbers_are_what_the_user_sees():
    def hashed(salt, x):
        return ((x * 1103515245) ^ salt).sum(dtype=jnp.int32) % 1000

    def noisy(data, x):
        return jax.random.normal(jax.random.key(1), (6,)) @ data[x]

    for function, data in ((hashed, PLACES.astype(np.int32)), (noisy, REALS[0])):
        expected = function(jnp.asarray(data), jnp.arange(6)).item()
        assert score(model(function, data), range(6))["cost"] == pytest.approx(expected, rel=1e-5)


def test_a_matrix_product_keeps_all_its_bits_on_a_gpu():
    snapshot = Program.of(model(lambda t, x: t[0] @ t[1, x], REALS), ALGORITHM).problem._code.functions[
        "evaluate"
    ]
    (product,) = (one for one in equations(snapshot.program) if one.primitive.name == "dot_general")
    assert set(product.params["precision"]) == {lax.Precision.HIGHEST}


def test_so_does_a_matrix_product_in_code_that_has_no_snapshot():
    with tracing():
        program = jax.make_jaxpr(TwoCosts().evaluate)(np.arange(64))
    (product,) = (one for one in equations(program) if one.primitive.name == "dot_general")
    assert set(product.params["precision"]) == {lax.Precision.HIGHEST}


def test_an_assignment_beyond_32_bits_reaches_its_optimum():
    result = solve(Large(), Stop(generations=50), algorithm=ALGORITHM)
    assert result.best.objectives == {"cost": min(map(Large().evaluate, ORDERS))}
    assert (result.notes, result.device["bits"]) == ((), 64)


def test_deadlines_in_unix_time_are_kept():
    due = NOW + np.array([60.0, 20, 50, 30, 40, 10])
    problem = model(
        lambda due, x: (x[0], (NOW + 10.0 * (PLACES + 1) - due[x]).max()), due, constraints=["late"]
    )
    best = solve(problem, Stop(generations=50), algorithm=ALGORITHM).best
    assert (best.sequence, best.feasible) == ((5, 1, 3, 4, 2, 0), True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm", ["default", ASCHEA(population=32, crossovers=[], mutations=["insertion"])]
)
@pytest.mark.delicate
def test_each_search_sees_small_changes_of_a_large_objective(algorithm):
    problem = model(lambda t, x: t[PLACES, x].sum(), 1e10 + REALS)
    result = solve(problem, Stop(generations=50), algorithm=algorithm)
    assert result.best.objectives["cost"] == pytest.approx(min(map(problem.evaluate, ORDERS)), abs=1e-4)


def hidden_valley():
    """Only where the first five nodes are in order do the costs come on top of a large number."""
    places, costs = np.arange(10), np.random.default_rng(0).random((10, 10))

    def cost(costs, x):
        astray = (x[:5] != places[:5]).sum()
        return jnp.where(astray > 0, astray, -1e10) + costs[places, x].sum() / 10

    problem = model(cost, costs, size=10)
    tails = itertools.permutations(range(5, 10))
    return problem, (*range(5), *min(tails, key=lambda tail: costs[places[5:], tail].sum()))


def test_a_search_that_is_misled_on_its_way_goes_on_wide(tmp_path):
    (problem, optimum), seen = hidden_valley(), []
    assert Program.of(problem, ALGORITHM).precision is Precision.NARROW
    options = {"algorithm": ALGORITHM, "checkpoint": Checkpoint(tmp_path / "c", resume=True)}
    result = solve(
        problem, Stop(generations=300), callback=lambda now: seen.append(now.generation), **options
    )
    assert (result.best.sequence, seen) == (optimum, list(range(301)))
    assert any("it went on in 64" in note for note in result.notes)
    resumed = solve(problem, Stop(generations=310), **options)
    assert (resumed.best, resumed.device["bits"], len(resumed.notes)) == (result.best, 64, 1)


def test_a_search_that_is_misled_at_its_end_says_so():
    problem, _ = hidden_valley()
    with pytest.warns(RuntimeWarning, match="32 bits misled the search"):
        result = solve(problem, Stop(generations=0), algorithm=ALGORITHM, initial=[range(10)])
    assert result.best.objectives["cost"] == pytest.approx(-1e10 + problem.data.trace() / 10, abs=1e-5)


def summed_in_int32(_, x):
    return lax.scan(lambda total, one: (total + one, None), jnp.int32(0), jnp.asarray(BILLIONS)[x])[0]


def doubts_of(problem):
    scores = Scores(np.zeros((1, 1)), np.zeros((1, 0)))
    front = Population(PLACES[None], np.array([6]), np.zeros((1, 2)), scores)
    return " ".join(doubts(Program.of(problem, ALGORITHM), front))


def test_what_no_precision_can_mend_is_said():
    assert "comes as float32" in doubts_of(
        model(lambda t, x: (NOW + 10.0 * x[0]) - t[x[1]] + t[x[2]] * 0, jnp.asarray(NOW + PLACES))
    )
    due = NOW + 10.0 * PLACES
    stubborn = model(
        lambda _, x: lax.scan(lambda c, one: (c + one, c), jnp.float32(0), jnp.asarray(due)[x])[0], None
    )
    for problem in (stubborn, model(summed_in_int32, None)):
        with pytest.raises(ProblemError, match="can only be traced in 32 bits, which cannot hold"):
            Program.of(problem, ALGORITHM)
    state = types.SimpleNamespace(rng=np.random.default_rng(0))
    shape = jax.ShapeDtypeStruct((), np.float32)
    noisy = model(
        lambda _, x: jax.pure_callback(lambda _: state.rng.random(), shape, x, vmap_method="sequential"), None
    )
    assert "other values each time" in doubts_of(noisy)
    assert not doubts_of(model(lambda t, x: t[PLACES, x].sum(), REALS.astype(np.float32)))
