"""Joins the processes of a search over several hosts."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxperm._support._errors import HostLostError, InputError, whole_number

# A host that is silent for so long counts as lost.
_HEARTBEAT_SECONDS = 30


@contextmanager
def joined(options: Namespace) -> Iterator[None]:
    """Must come before JAX computes anything."""
    given = [options.coordinator, options.hosts, options.host]
    if given == [None] * 3:
        yield
        return
    if None in given:
        raise InputError("--coordinator, --hosts and --host go together")
    if (
        not (address := re.fullmatch(r"\S+:(\d{1,5})", options.coordinator))
        or not 0 < int(address[1]) < 2**16
    ):
        raise InputError(f"--coordinator must be like node01:7711, not {options.coordinator!r}")
    hosts = whole_number("--hosts", options.hosts, 1, 2**16)
    host = whole_number("--host", options.host, 0, hosts - 1)
    # JAX's service for this would take SIGTERM for itself.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            options.coordinator,
            hosts,
            host,
            cluster_detection_method="deactivate",
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
            # By default it would listen on every interface.
            coordinator_bind_address=options.coordinator,
        )
    except RuntimeError as error:
        raise HostLostError(f"the hosts could not meet at {options.coordinator}: {error}") from error
    yield
    # This waits for the others, which would take an early exit for a failure.
    jax.distributed.shutdown()
