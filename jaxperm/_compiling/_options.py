"""What XLA is told about a search."""

from typing import Any

import jax

from jaxperm._compiling._command_buffers import gpu_options
from jaxperm.algorithms._parameters import has_local_search, in_sweeps, is_mostly_local_search
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._toolkit import Toolkit
from jaxperm.kernels._native import COMPILER_OPTIONS, OLDER_GENERATOR

# Cores wait for each other once a generation. By default XLA aborts the process after 40 s of that.
_CPU_OPTIONS = COMPILER_OPTIONS | {
    "xla_cpu_collective_call_warn_stuck_seconds": 10**6,
    "xla_cpu_collective_call_terminate_timeout_seconds": 10**6,
}
_QUICK_OPTIONS = {"xla_backend_optimization_level": 0}
_NO_HOISTING = {"xla_disable_hlo_passes": "while-loop-invariant-code-motion"}
# For a search that spends its time in native loops over scalars. They run as fast, and compile sooner.
_LEAN_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 2,
    **_NO_HOISTING,
    "xla_cpu_parallel_codegen_split_count": 2,
    **OLDER_GENERATOR,
}


def options_for(search: Search, optimise: bool) -> dict[str, Any] | None:
    problem, algorithm, batching, method = search
    if not batching.is_on_cpu:
        return gpu_options() if batching.devices[0].platform == "gpu" else None
    options, users_functions = dict(_CPU_OPTIONS), problem._code.functions
    # A user's functions may need every optimisation.
    is_in_our_loops = method.seldom_evaluates or (is_mostly_local_search(algorithm) and not users_functions)
    if batching.native and is_in_our_loops and not in_sweeps(algorithm):
        options |= _LEAN_OPTIONS
    # The built-in local searches write to arrays in place, and hoisting makes XLA copy those in every move.
    is_built_in = Toolkit(problem, algorithm).has_own_local_search and "local search" not in users_functions
    if batching.native and has_local_search(algorithm) and is_built_in and not method.has_chains:
        options |= _NO_HOISTING
    is_quick = not optimise or jax.config.values.get("jax_disable_most_optimizations")
    return options | (_QUICK_OPTIONS if is_quick else {})
