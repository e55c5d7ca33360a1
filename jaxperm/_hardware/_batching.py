"""Turns functions of one individual into functions of many, in the way that suits the device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from jaxperm._hardware._cores import has_stand_in, usable_cores
from jaxperm._support._errors import InputError, require_choice
from jaxperm.kernels import _native, iota, loop, take

PATHS = ("auto", "native", "vmap")
_CORES = "cores"
# How many elements a block's largest array may have: a share of a card's memory, or of a CPU's cache.
_ACCELERATOR_BLOCK = 2**26
_CPU_BLOCK = 2**20
# With K operators, the vmap path on a CPU does at most 1 + K / 16 times the work of one.
_BLOCKS_PER_SWITCH = 16
# Splitting fewer rows than this would only add kernel launches.
_LEAST_ACCELERATOR_ROWS = 256
# Each block repeats all trips of an operator's loops, so one should hold a little more than an even share of
# the rows. Without loops, blocks of an eighth of the limit still outlast their launches, and waste less.
_ROOM_FOR_CHANCE, _SMALL_BLOCKS = 1.25, 8
# A prime number of rows, which tells the arrays that grow with them from those that all share.
_MARK = 1021
# Its multiprocessors.
_A100 = 108


@jax.tree_util.register_static
@dataclass(frozen=True)
class Batching:
    """A loop per individual on each core (`native`), or `vmap` over blocks on one device."""

    native: bool
    devices: tuple[Any, ...]
    has_islands: bool = False
    """If so, each device has populations of its own. Otherwise all share the work on one."""

    @classmethod
    def named(cls, path: str) -> "Batching":
        require_choice("batching path", path, PATHS)
        if path == "vmap" or (path == "auto" and jax.default_backend() != "cpu"):
            return cls(False, (jax.local_devices()[0],))
        try:
            return cls(True, tuple(jax.local_devices(backend="cpu")[: usable_cores()]))
        except RuntimeError as error:
            raise InputError(f"the native path needs JAX's CPU backend: {error}") from error

    @classmethod
    def of_card(cls, islands: int = 1) -> "Batching | None":
        """The accelerator, or the CPU device that stands in for one."""
        if jax.default_backend() != "cpu":
            return cls.named("vmap").shared_by(islands)
        return cls(False, (jax.local_devices()[-1],), islands > 1) if has_stand_in() else None

    @classmethod
    def for_host(cls) -> "Batching":
        """One device, for the little that the host computes beside a search."""
        try:
            batching = cls.named("native")
        except InputError:
            batching = cls.named("vmap")
        return cls(batching.native, batching.devices[:1])

    def sparing(self, cores: int) -> "Batching":
        """Leaves these to others. Every core waits for the slowest, so sharing one would hold up all."""
        return replace(self, devices=self.devices[: max(1, len(self.devices) - cores)])

    def shared_by(self, islands: int, spared: int = 0) -> "Batching":
        """For several islands, as many devices of each host as can take equal numbers of them."""
        if islands == 1:
            return self.sparing(spared)
        hosts = jax.process_count()
        if islands % hosts:
            raise InputError(f"with {hosts} hosts, islands must be a multiple of {hosts}, not {islands}")
        offered = jax.devices("cpu" if self.native else None)
        by_host = [[device for device in offered if device.process_index == host] for host in range(hosts)]
        most = max(1, min(map(len, by_host)) - spared * self.native)
        each = max(number for number in range(1, most + 1) if islands // hosts % number == 0)
        return Batching(self.native, tuple(device for own in by_host for device in own[:each]), True)

    @property
    def is_on_cpu(self) -> bool:
        return bool(self.devices[0].platform == "cpu")

    @property
    def lanes(self) -> int:
        """How many rows keep an accelerator busy. A CPU stands in for an A100."""
        multiprocessors = _A100 if self.is_on_cpu else getattr(self.devices[0], "core_count", _A100)
        return 1 << (2 * int(multiprocessors) - 1).bit_length()

    @property
    def path(self) -> str:
        return "native" if self.native else "vmap"

    @property
    def sharding(self) -> NamedSharding:
        """Where a run's arrays live: every core holds all of them."""
        return NamedSharding(Mesh(np.array(self.devices), (_CORES,)), PartitionSpec())

    @property
    def state_sharding(self) -> NamedSharding:
        """Where the state lives: islands are dealt out along its first axis."""
        return NamedSharding(self.sharding.mesh, PartitionSpec(_CORES)) if self.has_islands else self.sharding

    def run(self, function: Callable[..., Any], state: Any, *args: Any) -> tuple[Any, Any]:
        """Runs `function(state, *args)` on every device. It returns a state, and what all agree on."""
        if len(self.devices) == 1:
            return function(state, *args)
        specs = self.state_sharding.spec, self.sharding.spec
        return jax.shard_map(
            lambda state, args: _with_own_empty_arrays(function, state, *args),
            mesh=self.sharding.mesh,
            in_specs=specs,
            out_specs=specs,
            check_vma=False,
        )(state, args)

    def device_number(self) -> Int[Array, ""]:
        return jnp.int32(0) if len(self.devices) == 1 else lax.axis_index(_CORES)

    def joined(self, parts: Any) -> Any:
        """The rows of all devices, one below the other."""
        return parts if len(self.devices) == 1 else jax.tree.map(_join, parts)

    def from_previous_device(self, part: Array) -> Array:
        size = len(self.devices)
        return (
            part if size == 1 else lax.ppermute(part, _CORES, [(at, (at + 1) % size) for at in range(size)])
        )

    def spread(self, function: Callable[..., Any], *batch: Any) -> Any:
        """Gives each core a share of the rows of `batch`, and every core all the results."""
        if len(self.devices) == 1 or self.has_islands:
            return function(*batch)
        size = _rows(batch)
        share = -(-size // len(self.devices))
        mine = function(*_select(batch, self.device_number() * share + iota(share)))
        return jax.tree.map(lambda whole: whole[:size], self.joined(mine))

    def once(self, function: Callable[..., Any], *args: Any) -> Any:
        """Calls a function of whole populations, with its kernels in the form that suits this path."""
        if self.native:
            return _native.as_one_call(function)(*args)
        out = jax.vmap(function)(*jax.tree.map(lambda array: array[None], args))
        return jax.tree.map(lambda array: array[0], out)

    def map(self, function: Callable[..., Any], *batch: Any) -> Any:
        """Applies `function` to each row of `batch`."""
        traced_once = jax.jit(function)
        if self._suits_a_loop(traced_once, batch):
            return _native.as_one_call(lambda rows: lax.map(lambda row: traced_once(*row), rows))(batch)
        size = _rows(batch)
        blocks = -(-size // self._block_limit(traced_once, batch))
        if blocks == 1:
            return jax.vmap(traced_once)(*batch)
        rows = iota(blocks * -(-size // blocks)).reshape(blocks, -1)
        out = lax.map(lambda block: jax.vmap(traced_once)(*_select(batch, block)), rows)
        return jax.tree.map(lambda array: array.reshape(rows.size, *array.shape[2:])[:size], out)

    def switch(self, functions: Sequence[Callable[..., Any]], choice: Int[Array, "P"], *batch: Any) -> Any:
        """Applies `functions[choice[i]]` to row `i`, without paying for the others."""
        if len(functions) == 1:
            return self.map(functions[0], *batch)
        branches = [jax.jit(function) for function in functions]
        chosen = jax.jit(lambda index, *row: lax.switch(index, branches, *row))
        if self._suits_a_loop(chosen, (choice, *batch)):
            return self.map(chosen, choice, *batch)
        shape = jax.eval_shape(branches[0], *_one_row(batch))
        sizes = [self._rows_in_a_block(branch, batch, len(branches)) for branch in branches]
        return _switch_in_blocks(branches, sizes, choice, batch, shape)

    def _rows_in_a_block(self, branch: Callable[..., Any], batch: Any, branches: int) -> int:
        """A block takes the same time however few rows it has, and a full one saves launches."""
        size, limit = _rows(batch), self._block_limit(branch, batch)
        if self.is_on_cpu:
            return min(limit, -(-size // _BLOCKS_PER_SWITCH))
        # One of the branches is a mere copy.
        rows = math.ceil(_ROOM_FOR_CHANCE * size / (branches - 1))
        if not _native.has_control_flow(jax.make_jaxpr(jax.vmap(branch))(*_one_row(batch, 1)).jaxpr):
            rows = min(rows, limit // _SMALL_BLOCKS)
        return min(limit, size, max(rows, _LEAST_ACCELERATOR_ROWS))

    def _suits_a_loop(self, function: Callable[..., Any], batch: Any) -> bool:
        # Straight-line array code is vectorised on both paths, which also keeps its rounding the same.
        return self.native and _native.gains_from_one_call(jax.make_jaxpr(function)(*_one_row(batch)).jaxpr)

    def _block_limit(self, function: Callable[..., Any], batch: Any) -> int:
        sizes = _native.intermediate_sizes(jax.make_jaxpr(jax.vmap(function))(*_one_row(batch, _MARK)).jaxpr)
        largest = max((size // _MARK for size in sizes if size % _MARK == 0), default=1)
        budget = _CPU_BLOCK if self.is_on_cpu else _ACCELERATOR_BLOCK
        return max(1, budget // max(1, largest))


def _with_own_empty_arrays(function: Callable[..., Any], *args: Any) -> Any:
    """Calls the function with new arrays in place of its empty arguments and constants.

    The compiler of jax 0.11.2 crashes on a `shard_map` that uses an empty array from outside, such as the
    violations of a problem without constraints. JAX drops those that are left unused.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    constants, leaves = jax.tree.map(
        lambda array: array if np.size(array) else jnp.zeros(array.shape, array.dtype),
        (program.consts, jax.tree.leaves(args)),
    )
    outputs = jax.core.eval_jaxpr(program.jaxpr, constants, *leaves)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _switch_in_blocks(
    branches: Sequence[Callable[..., Any]],
    sizes: Sequence[int],
    choice: Int[Array, "P"],
    batch: Any,
    shape: Any,
) -> Any:
    """Sorts the rows by their choice. Each branch then takes its rows in blocks of its own size."""
    order = jnp.argsort(choice).astype(jnp.int32)
    counts = (choice[None] == iota(len(branches))[:, None]).sum(axis=1, dtype=jnp.int32)
    ends = jnp.cumsum(counts)

    def apply(at: int, block: Array, out: Any) -> Any:
        places = ends[at] - counts[at] + block * sizes[at] + iota(sizes[at])
        rows = jnp.where(places < ends[at], take(order, places), len(choice))
        results = jax.vmap(branches[at])(*_select(batch, rows))
        return jax.tree.map(lambda whole, part: whole.at[rows].set(part, mode="drop"), out, results)

    out = jax.tree.map(lambda one: jnp.zeros((len(choice), *one.shape), one.dtype), shape)
    for at, size in enumerate(sizes):
        out = loop(0, -(-counts[at] // size), partial(apply, at), out)
    return out


def _join(part: Array) -> Array:
    if part.size == 0:
        return jnp.zeros((len(part) * lax.axis_size(_CORES), *part.shape[1:]), part.dtype)
    return lax.all_gather(part, _CORES, tiled=True)


def _rows(batch: Any) -> int:
    return len(jax.tree.leaves(batch)[0])


def _select(batch: Any, rows: Int[Array, "k"]) -> Any:
    return jax.tree.map(lambda array: jnp.asarray(array).at[rows].get(mode="clip"), batch)


def _one_row(batch: Any, *leading: int) -> Any:
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(leading + array.shape[1:], array.dtype), batch)
