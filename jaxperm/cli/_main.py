"""Runs a command, and turns what goes wrong into a message and an exit code."""

import gc
import io
import os
import sys
import time
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from jaxperm._files.inputs import own_inputs
from jaxperm._support._errors import HostLostError, InputError, Note, ProblemError, described, users_line
from jaxperm._support._text import printable
from jaxperm.cli._arguments import parse

BAD_INPUT, HOST_LOST, UNEXPECTED, INTERRUPTED, PIPE_CLOSED = 2, 3, 4, 130, 141
_TRACEBACK_VARIABLE = "JAXPERM_TRACEBACK"


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code. Without `arguments` it takes the process's own, and ends the process."""
    if arguments is not None:
        return _run(arguments, time.perf_counter())
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Importing and tracing make many lasting objects, which the collector would scan again and again.
    gc.set_threshold(200_000)
    # XLA logs harmless notices when it loads code from the cache.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    try:
        code = _run(sys.argv[1:], time.perf_counter() - _process_age())
        sys.stdout.flush()
    except BrokenPipeError:
        code = PIPE_CLOSED
    # An orderly shutdown of JAX would overrun --seconds, and wait for any compiling that Ctrl-C cut short.
    os._exit(code)


def _run(arguments: Sequence[str], started: float) -> int:
    try:
        with warnings.catch_warnings(), own_inputs():
            warnings.showwarning = lambda message, kind, *_: _say(
                "note" if kind is Note else "warning", message
            )
            options = parse(arguments)
            options.started = started
            return int(import_module(f"jaxperm.cli._{options.command}").run(options))
    except SystemExit as early:
        return early.code if isinstance(early.code, int) else BAD_INPUT
    except (InputError, ProblemError) as error:
        _say("error", error)
    except HostLostError as error:
        _say("error", error)
        return HOST_LOST
    except KeyboardInterrupt:
        keeps_runs = arguments[:1] in (["study"], ["tune"])
        _say(
            "stopped",
            "the same command goes on from here"
            if keeps_runs
            else "interrupted before there was anything to write",
        )
        return INTERRUPTED
    except Exception as error:
        if isinstance(error, BrokenPipeError) or os.environ.get(_TRACEBACK_VARIABLE):
            raise
        return _unforeseen(error)
    return BAD_INPUT


def _unforeseen(error: Exception) -> int:
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        _say("error", "there is not enough memory. Try a smaller --population")
    elif isinstance(error, OSError) and error.filename:
        _say("error", f"{error.filename}: {error.strerror}")
    elif users_line(error):
        _say("error", described(error))
    else:
        _say("unexpected error", f"{described(error)}. Set {_TRACEBACK_VARIABLE}=1 to see where")
        return UNEXPECTED
    return BAD_INPUT


def _say(kind: str, message: object) -> None:
    print(f"jaxperm: {kind}: {printable(message)}", file=sys.stderr, flush=True)


def _process_age() -> float:
    """The seconds since the process began; without Linux's record of that, the CPU time used so far."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, ValueError, AttributeError, IndexError):
        return time.process_time()
    # A script that ends by `exec`, and some containers, give an age that is not this command's.
    return age if 0 <= age <= time.process_time() + 1 else time.process_time()
