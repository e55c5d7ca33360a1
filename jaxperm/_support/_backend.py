"""Two ways in which JAX's runtime fails unclearly: after a fork, and with a GPU plugin but no driver."""

import logging
import os
import sys

from jaxperm._support._errors import InputError

_BRIDGE = "jax._src.xla_bridge"
_forked_while_running = False


def watch() -> None:
    """Imports nothing of JAX."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    logging.getLogger(_BRIDGE).addFilter(_in_one_line)


def require_own_process() -> None:
    if _forked_while_running:
        raise InputError(
            "this process was forked after JAX had started, and JAX would hang in it. Make the pool from "
            'multiprocessing.get_context("spawn"), or before the first search; or use jaxperm.run_study'
        )


def _note_fork() -> None:
    global _forked_while_running
    # JAX's own test takes a lock, which a thread that the fork has left behind may hold.
    _forked_while_running = bool(getattr(sys.modules.get(_BRIDGE), "_backends", None))


def _in_one_line(record: logging.LogRecord) -> bool:
    """JAX goes on without the plugin, so its traceback tells a user nothing."""
    if record.exc_info and "plugin" in str(record.msg) and "cuda" in str(record.args):
        cause = " ".join(str(record.exc_info[1]).split())[:200]
        record.msg = "jaxperm: CUDA did not start, so this runs on the CPU. Is there a driver? (%s)"
        record.args = (cause,)
        record.exc_info, record.levelno, record.levelname = None, logging.WARNING, "WARNING"
    return True
