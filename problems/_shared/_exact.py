"""Parameters for when a worker solves the whole instance, and the population only takes in its answers."""

from typing import Any

from jaxperm import Repair

IDLE: dict[str, Any] = {"population": 2, "crossovers": (), "mutations": ()}


def one_long_call(method: str, synchronous: bool = True) -> Repair:
    return Repair(method=method, share=1e-9, seconds=1e6, time_share=1, synchronous=synchronous)
