"""Makes every CPU core a JAX device, which is how the native path spreads a population."""

import contextlib
import math
import os
import sys

from jaxperm._hardware._control_groups import cpu_quota

SHARE_VARIABLE, STAND_IN_VARIABLE = "JAXPERM_CORES", "JAXPERM_STAND_IN"
THREADS_VARIABLE = "PJRT_NPROC"


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota and its share of a study."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = math.ceil(min(cores, cpu_quota()))
    share = os.environ.get(SHARE_VARIABLE, "")
    return int(share) if share.isdecimal() and int(share) else cores


def has_stand_in() -> bool:
    """Whether one more CPU device is to play the card, for tests and rehearsals."""
    return os.environ.get(STAND_IN_VARIABLE) == "1"


def request_one_device_per_core() -> None:
    """Has no effect once JAX has computed anything, or if the user chose a device count."""
    # The number of XLA's threads. Without a spare one, the host computes nothing until a generation ends.
    os.environ.setdefault(THREADS_VARIABLE, str(usable_cores() + 1))
    if "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    devices = usable_cores() + 1 if has_stand_in() else usable_cores()
    if "jax" not in sys.modules:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(devices))
        return
    config = sys.modules["jax"].config
    if config.jax_num_cpu_devices < 0:
        with contextlib.suppress(RuntimeError):
            config.update("jax_num_cpu_devices", devices)
