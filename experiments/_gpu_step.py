"""Compiles a search's step for an H100 that is not there, and estimates the time of a generation."""

import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental import topologies

from experiments._gpu_costs import Costs, Program
from experiments._loop_trips import frequencies, mark_places
from experiments._workloads import run_of
from jaxperm import Problem, Stop
from jaxperm._compiling._command_buffers import gpu_options
from jaxperm._hardware._batching import Batching
from jaxperm._model._validation import precision_for
from jaxperm.algorithms import _chunks
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._plan import genetic
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._timing import Timing
from jaxperm.algorithms._toolkit import suited
from jaxperm.kernels._native import equations

SECONDS_PER_LAUNCH, BYTES_PER_SECOND, OPERATIONS_PER_SECOND = 3e-6, 2.5e12, 1e13
# By then ASCHEA has built its population, and is breeding.
_GENERATIONS_BEFORE = 10
# From NVIDIA's data sheet for the SXM card, and CUDA's limits for compute capability 9.0.
_H100 = {
    "cuda_compute_capability": "{ major: 9 }",
    # Without these, no loop goes into a command buffer.
    **dict.fromkeys(["driver_version", "runtime_version"], '"13.0.0"'),
    "clock_rate_ghz": 1.98,
    "core_count": 132,
    "fpus_per_core": 128,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 3350 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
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
    loops_of_the_host: int

    @property
    def seconds(self) -> float:
        launches, moved, operations = self.costs
        return launches * SECONDS_PER_LAUNCH + moved / BYTES_PER_SECOND + operations / OPERATIONS_PER_SECOND


@jax.tree_util.register_static
class AsOnAccelerator(Batching):
    """Runs on the CPU what a GPU would be given."""

    is_on_cpu = False


def estimated(problem: Problem, algorithm: Algorithm) -> Estimate:
    """For an algorithm that is the same on both paths. Needs the `cuda` extra, and JAX_PLATFORMS=cpu."""
    with precision_for(problem):
        cores = genetic(problem, suited(problem, algorithm), Batching.named("native"))
        run = run_of(cores, Stop(generations=_GENERATIONS_BEFORE))
        run.begin(())
        while not run.limit_reached():
            run.advance(1, math.inf)
        state, key = jax.device_get(run.state), _chunks.generation_key(_chunks.seed_words(0), 0)
        timing = Timing(jnp.float32(0.5), jnp.float32(0.51), jnp.bool_(False))
        search = run.search._replace(batching=AsOnAccelerator(False, tuple(jax.devices()[:1])))
        counted = frequencies(search.method.step, key, search, state, timing, None)
        on_card = search._replace(batching=Batching(False, (_card(),)))
        compiled, jaxpr, launches = _compiled(on_card, key, state, timing)
    memory = compiled.memory_analysis()
    return Estimate(
        Program(compiled.as_text(), counted).costs(),
        memory.argument_size_in_bytes + memory.temp_size_in_bytes,
        loops_by_row(jaxpr),
        loops_of_the_host(launches),
    )


def loops_of_the_host(launches: str) -> int:
    """In XLA's indented list of launches: the loops that lie in no command buffer."""
    found, buffer_depth = 0, math.inf
    for indent, kind in re.findall(r"(?m)^( *)\d+: k(\w+)", launches):
        if len(indent) <= buffer_depth:
            buffer_depth = len(indent) if kind == "CommandBuffer" else math.inf
            found += kind == "While"
    return found


def loops_by_row(jaxpr: Any) -> int:
    """Those that have a bound of their own for each row."""
    conditions = (one.params["cond_jaxpr"] for one in equations(jaxpr) if one.primitive.name == "while")
    return sum(condition.out_avals[0].size > 1 for condition in conditions)


def _card() -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in _H100.items())
    versions = "dnn_version_info { major: 9 minor: 10 } runtime_version { major: 13 }"
    target = f'gpu_device_info {{ {facts} }} platform_name: "CUDA" {versions}'
    return topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices[0]


def _compiled(search: Search, *args: Any) -> tuple[Any, Any, str]:
    def step(key: Any, state: Any, timing: Timing, search: Search) -> Any:
        return search.method.step(key, search, state, timing, None)[:2]

    sharding, shapes = search.batching.sharding, jax.eval_shape(lambda *same: same, *args, search)
    traced = jax.jit(step, in_shardings=sharding, out_shardings=sharding, donate_argnums=1).trace(*shapes)
    mark_places(traced.jaxpr.jaxpr)
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as dump:
        # What was compiled without a card cannot be loaded again.
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache")
        compiled = traced.lower().compile(gpu_options() | {"xla_dump_to": dump})
        (launches,) = Path(dump).glob("*thunk_sequence_after_thunk_passes.txt")
        return compiled, traced.jaxpr.jaxpr, launches.read_text()
