"""Puts loops into a GPU's command buffers, where that is safe. The card then runs them without the host."""

import os
import re
from typing import Any

import jax

_OPTION = "xla_gpu_enable_command_buffer"
# XLA leaves loops and branches out, so the host drives each trip and waits for it.
_WITH_LOOPS = "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CUDNN,CONDITIONAL,WHILE"
_COMPUTATION = re.compile(r"^(%[\w.-]+) (.*?)^}", re.MULTILINE | re.DOTALL)
_OPERATION = re.compile(r" ([a-z-]+)\(")
_WITHOUT_A_KERNEL = {"parameter", "get-tuple-element", "tuple", "bitcast", "constant"}


def gpu_options() -> dict[str, str]:
    """Empty if the user has made that choice in XLA_FLAGS, which ours would override."""
    flags = [flag.partition("=")[0] for flag in os.environ.get("XLA_FLAGS", "").split()]
    return {} if f"--{_OPTION}" in flags else {_OPTION: _WITH_LOOPS}


def would_miscount(options: dict[str, Any] | None, executable: jax.stages.Compiled) -> bool:
    """Whether a loop in a command buffer has a condition that launches no kernel, such as a mere flag.

    XLA orders the test of a condition only after that condition's kernels. Without any, the card reads the
    flag before it is written, and makes a trip too many or none at all. An H100 did so under jax 0.11.2.
    """
    if _OPTION not in (options or {}):
        return False
    program = executable.as_text() or ""
    conditions = set(re.findall(r"condition=(%[\w.-]+)", program))
    bodies = (body for name, body in _COMPUTATION.findall(program) if name in conditions)
    return any(set(_OPERATION.findall(body)) <= _WITHOUT_A_KERNEL for body in bodies)
