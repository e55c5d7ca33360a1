"""What kernels are written with: two forms under one name, and scalar access for the sequential form.

In a sequential form, never use what was read from an array after writing to that array: XLA then
copies the whole array on every trip. Write first and read back, or carry the read over from the
previous trip.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Bool, Shaped

Function = TypeVar("Function", bound=Callable[..., Any])
Carry = TypeVar("Carry")
_AT_ONCE, _FEWEST_UNROLLED = 4, 512


def with_sequential_form(sequential: Callable[..., Any]) -> Callable[[Function], Function]:
    """The decorated, data-parallel function runs under `vmap`, and `sequential` runs everywhere else.

    Both take arrays or pytrees by position. A seed gives one result on all devices only if they agree.
    """

    def decorate(parallel: Function) -> Function:
        def kernel(*args: Any) -> Any:
            leaves, structure = jax.tree.flatten(args)
            unbatched = custom_vmap(lambda *flat: sequential(*jax.tree.unflatten(structure, flat)))

            @unbatched.def_vmap
            def batched(size: int, is_batched: list[bool], *flat: Array) -> tuple[Any, Any]:
                axes = [0 if flag else None for flag in is_batched]
                out = jax.vmap(lambda *one: parallel(*jax.tree.unflatten(structure, one)), axes)(*flat)
                return out, jax.tree.map(lambda _: True, out)

            return unbatched(*leaves)

        kernel.__name__, kernel.__doc__ = getattr(parallel, "__name__", "kernel"), parallel.__doc__
        # Under jit, each shape is traced once however many operators use the kernel.
        return cast(Function, jax.jit(kernel))

    return decorate


def short_scan(step: Callable[[Any, Any], tuple[Any, Any]]) -> Callable[[Any, Any], tuple[Any, Any]]:
    """`lax.scan` over a few long rows, which `vmap` unrolls. On a GPU the host would drive such a loop."""
    return with_sequential_form(partial(lax.scan, step))(partial(lax.scan, step, unroll=True))


@custom_vmap
def for_any_row(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag; but under `vmap`, whether it is set in any row.

    A loop on this condition has one bound for all rows, so its body must change nothing that matters in a row
    that is done. With a bound for each row, `vmap` would rewrite the whole state on every trip.
    """
    return flag


@for_any_row.def_vmap
def _for_any_row(size: int, is_batched: list[bool], flags: Bool[Array, "rows"]) -> tuple[Array, bool]:
    return for_any_row(flags.any()), False


def load(array: Shaped[Array, "n ..."], index: ArrayLike) -> Shaped[Array, "..."]:
    """`array[index]` without the wrap-around of negative indices. An index out of range is clamped."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def element(array: Any, *indices: ArrayLike) -> Shaped[Array, ""]:
    """`array[indices]` for the hottest loops. Any index out of range, even a negative one, reads the last."""
    starts = [lax.convert_element_type(index, jnp.uint32) for index in indices]
    return lax.dynamic_slice(array, starts, (1,) * len(starts)).reshape(())


def store(array: Shaped[Array, "n ..."], index: ArrayLike, value: ArrayLike) -> Shaped[Array, "n ..."]:
    """`array.at[index].set(value)` with the index clamped, which costs no comparison with the old value."""
    update = lax.convert_element_type(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, update, index, 0, allow_negative_indices=False)


def take(array: Shaped[Array, "n ..."], indices: Shaped[Array, "*k"]) -> Shaped[Array, "..."]:
    """`array[indices]` with the indices clamped."""
    return jnp.take(array, indices, axis=0, mode="clip")


def gather(array: Shaped[Array, "n"], indices: Shaped[Array, "*k"]) -> Shaped[Array, "*k"]:
    """`array[indices]` for hot loops. The indices must be in range."""
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def loop(start: ArrayLike, end: ArrayLike, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """Repeats `carry = body(counter, carry)` from `start` to before `end`. The counter is always int32."""

    def trip(state: tuple[Array, Carry]) -> tuple[Array, Carry]:
        return state[0] + 1, body(*state)

    return lax.while_loop(lambda state: state[0] < end, trip, (jnp.asarray(start, jnp.int32), carry))[1]


def when(flag: Bool[Array, ""], change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """Changes the carry if the flag is set. A loop does so in place, where a `cond` would copy."""
    return loop(0, flag.astype(jnp.int32), lambda _, carry: change(carry), carry)


def unrolled(size: int, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """A loop for a tiny body that reads nothing it writes. The counter is unsigned, as that clamps faster."""
    trips = size // _AT_ONCE if size >= _FEWEST_UNROLLED else 0

    def several(trip: Array, carry: Carry) -> Carry:
        for at in range(_AT_ONCE):
            carry = body((_AT_ONCE * trip + at).astype(jnp.uint32), carry)
        return carry

    carry = loop(0, trips, several, carry) if trips else carry
    if trips and size % _AT_ONCE == 0:
        return carry
    return loop(_AT_ONCE * trips, size, lambda i, carry: body(i.astype(jnp.uint32), carry), carry)


def iota(size: int) -> Shaped[Array, "size"]:
    """The numbers from 0 to `size - 1`, as int32 even when JAX runs in 64 bits."""
    return lax.iota(jnp.int32, size)
