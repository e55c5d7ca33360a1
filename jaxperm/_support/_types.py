"""Types that recur on the host."""

from os import PathLike
from typing import TypeAlias

AnyPath: TypeAlias = str | PathLike[str]
ONLY_IF_SET = {"jaxperm": "only if set"}
"""The metadata of a field that an instance has gained. While that is None, the instance keeps its hash."""
