"""The names that users give to nodes in place of their numbers."""

import math
from collections import Counter
from collections.abc import Iterable, Set
from typing import Any, TypeAlias

import numpy as np

from jaxperm._support._errors import InputError, require_choice, whole_number

Label: TypeAlias = str | int | float | tuple[Any, ...]


def checked_labels(given: Any) -> tuple[Label, ...]:
    """As JSON can hold them."""
    if isinstance(given, str | bytes | Set) or getattr(given, "ndim", 1) != 1 or not np.iterable(given):
        raise InputError(f"labels must come as a flat list in a fixed order, not as a {type(given).__name__}")
    labels = tuple(map(plain_label, given))
    for label, count in Counter(labels).items():
        if count > 1:
            raise InputError(f"the label {label!r} occurs {count} times, and each node needs its own")
    return labels


def plain_label(label: Any) -> Label:
    if isinstance(label, tuple | list):
        return tuple(map(plain_label, label))
    value = label.item() if isinstance(label, np.number | np.str_) else label
    if not (isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))):
        raise InputError(f"a label must be text or a finite number, not {label!r:.60}. Convert it with str()")
    return value


def named(labels: tuple[Label, ...], number: Any) -> str:
    """For a message. A separator has no label."""
    return repr(labels[number] if number < len(labels) else int(number))


def numbers_of(names: Iterable[Any], labels: tuple[Label, ...], nodes: int, kind: str = "node") -> list[int]:
    """Without labels, nodes go by their numbers."""
    if not labels:
        return [whole_number(f"a {kind}", name, 0, nodes - 1) for name in names]
    known, wanted = {label: at for at, label in enumerate(labels)}, list(map(plain_label, names))
    for name in wanted:
        if name not in known:
            if len(labels) <= 20 and isinstance(name, str) and all(isinstance(one, str) for one in labels):
                require_choice("label", name, list(map(str, labels)))
            raise InputError(f"no {kind} has the label {name!r}")
    return [known[name] for name in wanted]


def order_of_lists(given: Any, labels: tuple[Label, ...], rows: int) -> list[int]:
    """For each list of a space, its row in a plan that has so many rows and gives them these labels."""
    numbers = numbers_of(checked_labels(given), labels, len(labels), "list")
    if not len(numbers) == len(labels) == rows:
        raise InputError(f"a plan of this space needs {len(labels)} lists, and a label for each")
    return np.argsort(numbers).tolist()
