"""The process in which `jaxperm doctor` lists the devices, or runs its searches on one of them."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from jaxperm._support._errors import described
from jaxperm._support._worker_process import parent_pipes


def _messages(path: str | None) -> Iterator[tuple[Any, ...]]:
    """Imports only what each needs, so that a missing package is reported, and under the right heading."""
    if path is not None:
        yield from import_module("jaxperm.cli._trials").outcomes(path)
        return
    for device in import_module("jax").local_devices():
        kind = str(device).partition(":")[0].lower() if device.platform == "gpu" else device.platform
        yield kind, device.device_kind


def main() -> None:
    receive, send = parent_pipes()
    try:
        for message in _messages(receive()):
            send(message)
    except Exception as error:
        send(described(error))
    send(None)


if __name__ == "__main__":
    main()
