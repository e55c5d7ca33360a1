"""Compiles a run's functions in the background, and keeps them in memory and on disk."""

import gc
import hashlib
import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Lock, RLock
from typing import Any, NamedTuple

import jax
from jax import export

from jaxperm._compiling._command_buffers import would_miscount
from jaxperm._compiling._disk_cache import cache_folder, checked_entries
from jaxperm._compiling._fingerprint import fingerprint
from jaxperm._compiling._options import options_for
from jaxperm._files.cache import fetch, keep
from jaxperm._list_search._climate import Climate
from jaxperm._list_search._plans import Plan
from jaxperm._local_search._chains import Chain
from jaxperm._local_search._learning import Learning
from jaxperm._model._population import Population, Scores
from jaxperm._support._background import started
from jaxperm.algorithms._arrivals import Offspring
from jaxperm.algorithms._bred_lists import ListChain
from jaxperm.algorithms._bred_population import Births
from jaxperm.algorithms._chunks import Chunk, Summary
from jaxperm.algorithms._cycles import Cycles
from jaxperm.algorithms._one_plan import Underway
from jaxperm.algorithms._population_sizing import Sizing
from jaxperm.algorithms._search import Info, Search, State
from jaxperm.algorithms._tour_population import Generations
from jaxperm.operators._adaptation import Record, Tally
from jaxperm.operators._policy_gradient import Policy
from jaxperm.pareto._archive import Archive

_STATE = (
    Archive,
    Policy,
    Population,
    Record,
    Scores,
    Sizing,
    State,
    Tally,
    Births,
    Chain,
    Cycles,
    Generations,
    Learning,
    ListChain,
    Climate,
    Underway,
    Plan,
)
for _output in (*_STATE, Chunk, Info, Offspring, Summary):
    export.register_namedtuple_serialization(_output, serialized_name=f"jaxperm.{_output.__name__}")

_KEPT_IN_MEMORY = 16
# JAX keeps the traces of every size that it has seen, some megabytes for each.
_DROPPED_BEFORE_CLEARING = 32
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_FRAMES = "jax_traceback_in_locations_limit"
# Raised for host callbacks and some library calls. Any other fault shows again when the code is used.
_UNSTORABLE = NotImplementedError, ValueError


Executable = Future[Callable[..., Any]]


class Traced(NamedTuple):
    outputs: Any
    """The shapes of what the function returns."""
    compile: Callable[[], Executable]
    """Starts compiling in the background. The executable takes the arguments flattened."""


_compiled: OrderedDict[Any, Traced] = OrderedDict()
_lock, _tracing, _dropped = Lock(), RLock(), itertools.count(1)


class Compiler:
    """Compiles functions of one search that return a state and something more.

    A state that comes as the first argument is donated: its buffers hold the next one.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._on_cpu = search.batching.is_on_cpu

    def traced(self, function: Callable[..., Any], args: tuple[Any, ...], optimise: bool = True) -> Traced:
        """Raises a problem's errors."""
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(
            jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=getattr(leaf, "weak_type", False))
            for leaf in leaves
        )
        signature = function, structure, shapes, jax.config.values["jax_enable_x64"]
        with _lock:
            if known := _compiled.get(signature):
                _compiled.move_to_end(signature)
                return known
        of_state = len(jax.tree.leaves(args[0])) if isinstance(args[0], State) else 0
        jit = partial(self._jit, of_state, len(leaves))
        program = jit(lambda *flat: function(*jax.tree.unflatten(structure, flat)))
        path = self._entry(function.__name__, shapes)
        stored = fetch(path) if path else None
        name = path.name.replace("-", "_") if path else function.__name__
        program = jit(_called(stored, name)) if stored else program
        outputs = program.trace(*shapes).out_info

        def start() -> Executable:
            new = self._exported(program, shapes, path) if path and not stored else None
            lowered = (jit(_called(new, name)) if new else program).lower(*shapes)
            options = options_for(self._search, optimise)
            executable: Executable = started(partial(_compile, lowered, name, options))
            _remember(signature, outputs, executable)
            return executable

        return Traced(outputs, start)

    def _jit(self, of_state: int, arguments: int, function: Callable[..., Any]) -> Any:
        owned, shared = self._search.batching.state_sharding, self._search.batching.sharding
        return jax.jit(
            function,
            in_shardings=(owned,) * of_state + (shared,) * (arguments - of_state),
            out_shardings=(owned, shared),
            donate_argnums=range(of_state),
        )

    def _entry(self, name: str, shapes: tuple[Any, ...]) -> Path | None:
        """JAX's own cache spares compiling but not tracing, which takes seconds. This spares that too."""
        if (folder := cache_folder()) is None or (known_by := fingerprint(self._search)) is None:
            return None
        return folder / f"{name}-{hashlib.sha256(repr((known_by, shapes)).encode()).hexdigest()}"

    def _exported(self, program: Any, shapes: tuple[Any, ...], path: Path) -> bytes | None:
        try:
            exported = export.export(program, platforms=["cpu"] if self._on_cpu else None)(*shapes)
            keep(path, stored := bytes(exported.serialize()))
        except _UNSTORABLE:
            return None
        return stored


def _called(stored: bytes, name: str) -> Callable[..., Any]:
    """JAX's cache files the compiled code under this name."""
    exported = export.deserialize(bytearray(stored))
    if exported.platforms == ("cpu",) and b"lapack" not in stored:
        # For a program that is marked for the CPU, JAX loads SciPy, which takes a tenth of a warm start.
        anywhere = (export.DisabledSafetyCheck.platform(),)
        exported = replace(exported, platforms=("any",), disabled_safety_checks=anywhere)

    def call(*args: Any) -> Any:
        return exported.call(*args)

    call.__name__ = name
    return call


def _compile(lowered: Any, name: str, options: dict[str, Any] | None) -> Any:
    with checked_entries(name):
        executable = lowered.compile(options)
        return lowered.compile() if would_miscount(options, executable) else executable


def _remember(signature: Any, outputs: Any, executable: Executable) -> None:
    with _lock:
        _compiled[signature] = Traced(outputs, lambda: executable)
        if len(_compiled) > _KEPT_IN_MEMORY:
            _compiled.popitem(last=False)
            if next(_dropped) % _DROPPED_BEFORE_CLEARING == 0:
                jax.clear_caches()


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Tracing makes many lasting objects, which the collector would scan again and again."""
    thresholds = gc.get_threshold()
    if not 0 < thresholds[0] < _OBJECTS_BETWEEN_COLLECTIONS:
        # Whoever raised it, in this thread or another, also puts it back.
        yield
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def tracing() -> Iterator[None]:
    """One thread at a time, so that a search finds what an earlier one has left to be compiled."""
    # Some code of a search is in no snapshot, and a GPU would round the factors of its matrix products.
    with _tracing, seldom_collecting(), jax.default_matmul_precision("highest"):
        frames = jax.config.values[_FRAMES]
        # Nothing shows the place in the source of each compiled operation, and recording it takes time.
        jax.config.update(_FRAMES, 0)
        try:
            yield
        finally:
            jax.config.update(_FRAMES, frames)
