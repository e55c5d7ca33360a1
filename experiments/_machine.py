"""What a benchmark says about where it ran, and how it calls the command line."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jaxperm import Result
from jaxperm._hardware._cores import usable_cores


def describe(*packages: str) -> str:
    versions = ", ".join(f"{name} {version(name)}" for name in ("jaxperm", "jax", *packages))
    return f"{_processor()}, {usable_cores()} cores, Python {platform.python_version()}, {versions}"


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    facts = dict(re.findall(r"(?m)^(model name|cpu family)\s*: (.*)", text))
    # Virtual machines give one name to processors that differ in speed by a factor of two.
    family = f" of family {facts['cpu family']}" if "cpu family" in facts else ""
    return str(facts.get("model name", platform.machine())) + family


def timed_command(*arguments: Any) -> float:
    return timed_python("-m", "jaxperm", *arguments)


def timed_python(*arguments: Any, **environment: str) -> float:
    """The wall time of `python ARGUMENTS`, which must at least write a result."""
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode not in (0, 1) or "Traceback" in done.stderr:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start


def in_an_empty_cache(*arguments: Any, **environment: str) -> str:
    """The last line that `python ARGUMENTS` prints."""
    with tempfile.TemporaryDirectory() as cache:
        command, own = [sys.executable, *map(str, arguments)], environment | {"JAXPERM_CACHE_DIR": cache}
        done = subprocess.run(command, env=os.environ | own, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout.splitlines()[-1]


def solved(*arguments: Any) -> Result:
    """The result of `jaxperm solve ARGUMENTS`."""
    with tempfile.TemporaryDirectory() as scratch:
        timed_command("solve", *arguments, "--out", Path(scratch) / "result.json")
        return Result.load(Path(scratch) / "result.json")


def table_row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def table_head(*names: str) -> None:
    table_row(*names)
    table_row(*["---"] * len(names))
