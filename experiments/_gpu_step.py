"""Compiles a search's step for an A100 that is not there, and estimates the time of a generation."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental import topologies

from experiments._gpu_costs import Costs, Program
from experiments._loop_trips import frequencies, mark_places
from experiments._workloads import run_of
from jaxperm import Annealing, Stop
from jaxperm._compiling._options import GPU_OPTIONS
from jaxperm._hardware._batching import Batching
from jaxperm._model._validation import precision_for
from jaxperm.algorithms import _chunks, _memetic
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels._native import equations

SECONDS_PER_LAUNCH, BYTES_PER_SECOND, OPERATIONS_PER_SECOND = 3e-6, 1.5e12, 5e12
# The trips of inner loops are counted on the CPU, in an annealing of at most so many moves.
_MOVES_COUNTED, _CHAIN_MOVES_COUNTED = 8, 128
# Unless a generation has fewer moves than this. The compiler cannot tell the length of every loop over moves.
_COUNTED_IN_FULL = 2**18
# From NVIDIA's data sheet for the SXM4 card with 80 GB, and CUDA's limits for compute capability 8.0.
_A100 = {
    "cuda_compute_capability": "{ major: 8 }",
    # Without these, no loop goes into a command buffer.
    **dict.fromkeys(["driver_version", "runtime_version"], '"13.0.0"'),
    "clock_rate_ghz": 1.41,
    "core_count": 108,
    "fpus_per_core": 64,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    **dict.fromkeys(["registers_per_core_limit", "registers_per_block_limit"], 2**16),
    **{f"thread_dim_limit_{axis}": most for axis, most in zip("xyz", (1024, 1024, 64), strict=True)},
    **{f"block_dim_limit_{axis}": 2**bits - 1 for axis, bits in zip("xyz", (31, 16, 16), strict=True)},
}


class Estimate(NamedTuple):
    costs: Costs
    memory: int
    loops_by_row: int

    @property
    def seconds(self) -> float:
        launches, moved, operations = self.costs
        return launches * SECONDS_PER_LAUNCH + moved / BYTES_PER_SECOND + operations / OPERATIONS_PER_SECOND


@jax.tree_util.register_static
class AsOnAccelerator(Batching):
    """Runs on the CPU what a GPU would be given."""

    is_on_cpu = False


def estimated(search: Search) -> Estimate:
    """Takes a search that is shaped already. Needs the `cuda` extra, and JAX_PLATFORMS=cpu."""
    most = _CHAIN_MOVES_COUNTED if _memetic.form_of(search) in ("chains", "front") else _MOVES_COUNTED
    steps = search.algorithm.improve_steps
    is_cheap = not _memetic.form_of(search) and search.algorithm.population * steps < _COUNTED_IN_FULL
    # A descent ends when it is done, so nothing less than all of it tells its trips.
    most = steps if is_cheap or not isinstance(search.algorithm, Annealing) else most
    brief = dataclasses.replace(search.algorithm, improve_steps=min(most, steps))
    brief = brief._changed(_findings=getattr(search.algorithm, "_findings", None))
    with precision_for(search.problem):
        run = run_of(search._replace(algorithm=brief), Stop(generations=0))
        run.begin(())
        search, state = run.history.search._replace(algorithm=search.algorithm), run.state
        key = _chunks.generation_key(_chunks.seed_words(0), 1)
        timing = Timing(jnp.float32(0.5), jnp.float32(0.51), jnp.bool_(False))
        if _memetic.form_of(search) == "tour":
            # The first generation builds the tours, and all later ones cross them.
            state = jax.jit(_memetic.step)(key, search, state, timing, None)[0]
        counted = frequencies(_memetic.step, key, run.history.search, state, timing, None)
        compiled, jaxpr = _compiled(search._replace(batching=Batching(False, (_card(),))), key, state, timing)
    if len(mark_places(jaxpr)) != len({place for place, _ in counted}):
        raise SystemExit("the shorter search has other loops, so its trips say nothing of this one's")
    program, memory = Program(compiled.as_text(), counted), compiled.memory_analysis()
    return Estimate(
        program.costs(),
        memory.argument_size_in_bytes + memory.temp_size_in_bytes,
        loops_by_row(jaxpr),
    )


def loops_by_row(jaxpr: Any) -> int:
    """Those that have a bound of their own for each row."""
    conditions = (one.params["cond_jaxpr"] for one in equations(jaxpr) if one.primitive.name == "while")
    return sum(condition.out_avals[0].size > 1 for condition in conditions)


def _card() -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    versions = "dnn_version_info { major: 9 minor: 10 } runtime_version { major: 13 }"
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" {versions}'
    return topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices[0]


def _compiled(search: Search, *args: Any) -> tuple[Any, Any]:
    def step(key: Any, state: Any, timing: Timing, search: Search) -> Any:
        return _memetic.step(key, search, state, timing, None)[:2]

    sharding, shapes = search.batching.sharding, jax.eval_shape(lambda *same: same, *args, search)
    traced = jax.jit(step, in_shardings=sharding, out_shardings=sharding, donate_argnums=1).trace(*shapes)
    mark_places(traced.jaxpr.jaxpr)
    with warnings.catch_warnings():
        # What was compiled without a card cannot be loaded again.
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache")
        return traced.lower().compile(GPU_OPTIONS), traced.jaxpr.jaxpr
