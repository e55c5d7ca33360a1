"""A base class that makes any object a pytree of its attributes."""

from collections.abc import Iterable
from types import MemberDescriptorType
from typing import Any, ClassVar, Self

import jax


class Constant:
    """The base of values that are compiled in, however they look to JAX."""


class _Held:
    """Lets JAX hash and compare a constant."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: Any) -> bool:
        mine, theirs = self.value, getattr(other, "value", None)
        is_comparable = type(mine) is type(theirs) and not hasattr(mine, "shape")
        return mine is theirs or (is_comparable and mine == theirs)

    def __hash__(self) -> int:
        return hash(type(self.value))

    def __repr__(self) -> str:
        """A problem's identity covers the value."""
        return type(self.value).__name__


class _Labels(tuple[tuple[Any, str], ...]):
    """The items of a dict of strings. JAX would sort its keys, and the order of objectives matters."""


def is_static(leaf: Any) -> bool:
    return isinstance(leaf, int | str | bytes | _Labels | Constant) or callable(leaf)


def _protect(value: Any) -> Any:
    holds_labels = isinstance(value, dict) and all(isinstance(label, str) for label in value.values())
    return _Labels(value.items()) if holds_labels else value


def _unprotect(leaf: Any) -> Any:
    return leaf.value if type(leaf) is _Held else dict(leaf) if type(leaf) is _Labels else leaf


def _slots(kind: type) -> dict[str, Any]:
    members = (member for base in kind.__mro__ if "__slots__" in vars(base) for member in vars(base).items())
    return {name: slot for name, slot in members if isinstance(slot, MemberDescriptorType)}


class Pytree:
    """Arrays and floats are traced. Integers, strings and functions are static: changing one recompiles."""

    host_only: ClassVar[tuple[str, ...]] = ()
    """Attributes that compiled code never sees, and that may therefore hold anything."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _attributes(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name) for name in _slots(type(self)) if hasattr(self, name)}

    def _device_attributes(self) -> dict[str, Any]:
        return {name: _protect(one) for name, one in self._attributes().items() if name not in self.host_only}

    def _changed(self, **attributes: Any) -> Self:
        """A shallow copy."""
        return self._with_attributes(self._attributes() | attributes)

    @classmethod
    def _with_attributes(cls, attributes: dict[str, Any]) -> Self:
        made, slots = object.__new__(cls), _slots(cls)
        for name, value in attributes.items():
            if name in slots:
                slots[name].__set__(made, value)
            else:
                vars(made)[name] = value
        return made

    def _flatten(self) -> tuple[list[Any], Any]:
        leaves, structure = jax.tree.flatten(self._device_attributes(), lambda one: isinstance(one, Constant))
        held = (_Held(one) if isinstance(one, Constant) else one for one in leaves)
        statics = (one if type(one) is _Held or is_static(one) else None for one in held)
        return [leaf for leaf in leaves if not is_static(leaf)], (structure, tuple(statics))

    @classmethod
    def _unflatten(cls, layout: Any, traced: Iterable[Any]) -> Any:
        structure, statics = layout
        remaining = iter(traced)
        leaves = (next(remaining) if one is None else _unprotect(one) for one in statics)
        return cls._with_attributes(structure.unflatten(leaves))
