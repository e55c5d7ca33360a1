"""Runs a function of a problem outside a search. It compiles once for each traced program."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from jaxperm._tracing._snapshot import Code, Snapshot
from jaxperm.kernels._native import HASTY_OPTIONS


class HostCall:
    def __init__(self, function: Callable[..., Any], problem: Any, *like: Any) -> None:
        """It is as wide as JAX now is, and takes arguments of the shapes and types of those given here."""
        snapshot, self._is_wide = Snapshot(function, problem, *like), jax.config.values["jax_enable_x64"]
        self.outputs = snapshot.outputs
        self._code, self._data = (
            Code(snapshot.digest, {"call": snapshot}),
            jax.device_put(jax.tree.leaves(problem)),
        )

    def __call__(self, *args: Any) -> Any:
        with jax.enable_x64(self._is_wide):
            return jax.device_get(_called(self._code, self._data, args))


@partial(jax.jit, compiler_options=HASTY_OPTIONS)
def _called(code: Code, data: list[Any], args: tuple[Any, ...]) -> Any:
    return code.functions["call"](data, *args)
