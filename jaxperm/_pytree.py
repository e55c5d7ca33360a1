"""A base class that makes any object a pytree of its attributes."""

from collections.abc import Iterable
from typing import Any, ClassVar

import jax

from jaxperm._space import Space


class _Labels(tuple[tuple[Any, str], ...]):
    """The items of a dict of strings. JAX would sort its keys, and the order of objectives matters."""


def is_static(leaf: Any) -> bool:
    return isinstance(leaf, int | str | bytes | Space | _Labels) or callable(leaf)


def _protect(value: Any) -> Any:
    holds_labels = isinstance(value, dict) and all(isinstance(label, str) for label in value.values())
    return _Labels(value.items()) if holds_labels else value


class Pytree:
    """Arrays and floats are traced. Integers, strings and functions are static: changing one recompiles."""

    host_only: ClassVar[tuple[str, ...]] = ()
    """Attributes that compiled code never sees, and that may therefore hold anything."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _device_attributes(self) -> dict[str, Any]:
        return {name: _protect(value) for name, value in vars(self).items() if name not in self.host_only}

    def _flatten(self) -> tuple[list[Any], Any]:
        leaves, structure = jax.tree.flatten(self._device_attributes())
        statics = tuple(leaf if is_static(leaf) else None for leaf in leaves)
        return [leaf for leaf in leaves if not is_static(leaf)], (structure, statics)

    @classmethod
    def _unflatten(cls, layout: Any, traced: Iterable[Any]) -> Any:
        structure, statics = layout
        remaining = iter(traced)
        attributes = structure.unflatten([next(remaining) if leaf is None else leaf for leaf in statics])
        rebuilt = object.__new__(cls)
        for name, value in attributes.items():
            vars(rebuilt)[name] = dict(value) if isinstance(value, _Labels) else value
        return rebuilt
