"""The `jaxperm` command."""

from jaxperm.cli._main import main

__all__ = ["main"]
