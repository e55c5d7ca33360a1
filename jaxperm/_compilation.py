"""Compiles a run's functions in the background, and keeps them in memory and on disk."""

import hashlib
import itertools
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from functools import cached_property, partial
from threading import Lock, Thread
from typing import Any, NamedTuple

import jax
from jax import export

from jaxperm._chunks import Chunk, Summary
from jaxperm._disk_cache import cache_folder, fetch, keep
from jaxperm._fingerprint import fingerprint
from jaxperm._native import COMPILER_OPTIONS
from jaxperm._population import Population, Scores
from jaxperm.algorithms._arrivals import Offspring
from jaxperm.algorithms._generation import Info, Search, State
from jaxperm.algorithms._race import Race
from jaxperm.operators._adaptation import Record, Tally
from jaxperm.operators._policy_gradient import Policy
from jaxperm.pareto._archive import Archive

for _output in (
    Archive,
    Chunk,
    Info,
    Offspring,
    Policy,
    Population,
    Race,
    Record,
    Scores,
    State,
    Summary,
    Tally,
):
    export.register_namedtuple_serialization(_output, serialized_name=f"jaxperm.{_output.__name__}")

_KEPT_IN_MEMORY = 16
# JAX keeps the traces of every size that it has seen, some megabytes for each.
_DROPPED_BEFORE_CLEARING = 32
# Cores wait for each other once a generation. By default XLA aborts the process after 40 s of that.
_CPU_OPTIONS = COMPILER_OPTIONS | {
    "xla_cpu_collective_call_warn_stuck_seconds": 10**6,
    "xla_cpu_collective_call_terminate_timeout_seconds": 10**6,
}
_QUICK_OPTIONS = {"xla_backend_optimization_level": 0}


class Compiling(NamedTuple):
    outputs: Any
    """The shapes of what the function returns, known before it is compiled."""
    executable: Future[Callable[..., Any]]


_compiled: OrderedDict[Any, Compiling] = OrderedDict()
_lock, _dropped = Lock(), itertools.count(1)


class Compiler:
    """Compiles functions of one search that return a state and something more.

    A state that comes as the first argument is donated: its buffers hold the next one.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._on_cpu = search.batching.is_on_cpu

    def start(self, function: Callable[..., Any], args: tuple[Any, ...], optimise: bool = True) -> Compiling:
        """Traces now, so that a problem's errors are raised here. The executable takes `args` flattened."""
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(
            jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=getattr(leaf, "weak_type", False))
            for leaf in leaves
        )
        signature = function, structure, shapes, jax.config.values["jax_enable_x64"]
        with _lock:
            if signature in _compiled:
                _compiled.move_to_end(signature)
                return _compiled[signature]
        jit = partial(self._jit, len(jax.tree.leaves(args[0])) * isinstance(args[0], State), len(leaves))
        program = jit(lambda *flat: function(*jax.tree.unflatten(structure, flat)))
        stored = self._through_disk(function.__name__, program, shapes)
        lowered = (jit(stored.call) if stored else program).lower(*shapes)
        options = _CPU_OPTIONS | ({} if optimise else _QUICK_OPTIONS) if self._on_cpu else None
        compiling = Compiling(lowered.out_info, Future())
        Thread(target=_compile, args=(lowered, options, compiling.executable)).start()
        with _lock:
            _compiled[signature] = compiling
            if len(_compiled) > _KEPT_IN_MEMORY:
                _compiled.popitem(last=False)
                if next(_dropped) % _DROPPED_BEFORE_CLEARING == 0:
                    jax.clear_caches()
        return compiling

    def _jit(self, of_state: int, arguments: int, function: Callable[..., Any]) -> Any:
        owned, shared = self._search.batching.state_sharding, self._search.batching.sharding
        return jax.jit(
            function,
            in_shardings=(owned,) * of_state + (shared,) * (arguments - of_state),
            out_shardings=(owned, shared),
            donate_argnums=range(of_state),
        )

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._search)

    def _through_disk(self, name: str, program: Any, shapes: tuple[Any, ...]) -> export.Exported | None:
        """JAX's own cache spares compiling but not tracing, which takes seconds. This spares that too."""
        if (folder := cache_folder()) is None:
            return None
        try:
            path = folder / f"{name}-{hashlib.sha256(repr((self._fingerprint, shapes)).encode()).hexdigest()}"
            if (stored := fetch(path)) is None:
                exported = export.export(program, platforms=["cpu"] if self._on_cpu else None)(*shapes)
                stored = bytes(exported.serialize())
                keep(path, stored)
        except (NotImplementedError, ValueError):
            # Host callbacks and some library calls cannot be stored. Any other fault shows again.
            return None
        return export.deserialize(bytearray(stored))


def _compile(lowered: Any, options: dict[str, Any] | None, executable: Future[Callable[..., Any]]) -> None:
    try:
        executable.set_result(lowered.compile(options))
    except Exception as error:
        executable.set_exception(error)
