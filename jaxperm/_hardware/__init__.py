"""The one layer that knows cores, accelerators and hosts."""
