"""Makes every CPU core a JAX device, which is how the native path spreads a population."""

import contextlib
import math
import os
import sys

from jaxperm._hardware._control_groups import cpu_quota

SHARE_VARIABLE = "JAXPERM_CORES"


def usable_cores() -> int:
    """The cores that this process may run on, within its container's quota and its share of a study."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = math.ceil(min(cores, cpu_quota()))
    share = os.environ.get(SHARE_VARIABLE, "")
    return int(share) if share.isdecimal() and int(share) else cores


def request_one_device_per_core() -> None:
    """Has no effect once JAX has computed anything, or if the user chose a device count."""
    if "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    if "jax" not in sys.modules:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(usable_cores()))
        return
    config = sys.modules["jax"].config
    if config.jax_num_cpu_devices < 0:
        with contextlib.suppress(RuntimeError):
            config.update("jax_num_cpu_devices", usable_cores())
