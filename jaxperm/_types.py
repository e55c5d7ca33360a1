"""Types that recur. P is the population size, L the padded length and M the number of objectives."""

from os import PathLike
from typing import TypeAlias

from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

AnyPath: TypeAlias = str | PathLike[str]
Key: TypeAlias = PRNGKeyArray
Genes: TypeAlias = Int[Array, "L"]
Mask: TypeAlias = Bool[Array, "L"]
Index: TypeAlias = Int[Array, ""]
Flag: TypeAlias = Bool[Array, ""]
Batch: TypeAlias = Int[Array, "P L"]
Share: TypeAlias = Float[Array, ""]
