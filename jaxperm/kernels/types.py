"""Types that recur in kernels. P is the population size, and L the padded length."""

from typing import TypeAlias

from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

__all__ = ["Batch", "Flag", "Genes", "Index", "Key", "Mask", "Share", "Word"]

Key: TypeAlias = PRNGKeyArray
Word: TypeAlias = UInt32[Array, ""]
Genes: TypeAlias = Int[Array, "L"]
Mask: TypeAlias = Bool[Array, "L"]
Index: TypeAlias = Int[Array, ""]
Flag: TypeAlias = Bool[Array, ""]
Batch: TypeAlias = Int[Array, "P L"]
Share: TypeAlias = Float[Array, ""]
