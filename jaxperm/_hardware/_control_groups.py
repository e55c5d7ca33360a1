"""The limits that a container or a batch system sets through Linux's control groups."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT, _MEMBERSHIPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# In versions 2 and 1: the file of the limit, and the entry of `memory.stat` that counts against it.
_MEMORY_NAMES = ("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")


def cpu_quota() -> float:
    """In cores. Infinite if there is none."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        with suppress(OSError, ValueError):
            quota, period = (group / "cpu.max").read_text().split()
            quotas.append(int(quota) / int(period))
        with suppress(OSError, ValueError):
            quota, period = ((group / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period"))
            quotas.append(int(quota) / int(period))
    # Version 1 writes -1 for none.
    return min(quota for quota in quotas if quota > 0)


def free_memory() -> float:
    """In bytes. Infinite if there is no limit."""
    free = math.inf
    for group in _groups("memory"):
        for limit, used in _MEMORY_NAMES:
            with suppress(OSError, ValueError, KeyError):
                account = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                free = min(free, int((group / limit).read_text()) - int(account[used]))
    return free


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, since any of them may hold the limit."""
    try:
        memberships = re.findall(r"(?m)^\d+:([^:]*):/(.*)", _MEMBERSHIPS.read_text())
    except OSError:
        return
    for controllers, own in memberships:
        # Version 2 names no controller, and has one tree for all.
        if not controllers or controller in controllers.split(","):
            tree = _ROOT / controller if controllers else _ROOT
            yield from (tree / group for group in (Path(own), *Path(own).parents))
