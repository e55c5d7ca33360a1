"""Public names that load on first use, so that `--help` does not wait for JAX."""

from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from typing import Any


def exports(
    package: str, modules: dict[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Returns the `__getattr__` and `__dir__` of a package, given the names that each module holds."""
    homes = {name: module for module, names in modules.items() for name in names}

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], package), name)

    return get, lambda: sorted(homes)


def deferred(package: str | None, module: str, name: str) -> Callable[..., Any]:
    """A function that is imported when it is first called. The name may have dots."""
    return lambda *args, **options: attrgetter(name)(import_module(module, package))(*args, **options)
