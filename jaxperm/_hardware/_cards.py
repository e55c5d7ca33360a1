"""Gives a worker process one CUDA card, without starting JAX, which would take memory on all of them."""

import os
import tempfile
from contextlib import ExitStack, suppress
from itertools import product
from pathlib import Path

WITHOUT_PREALLOCATION = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
_VISIBLE = "CUDA_VISIBLE_DEVICES"
_MOST_SHARERS = 64


def visible_cards(count: int | None = None) -> list[str]:
    """Their names for CUDA. `count` is how many JAX sees, if it has started."""
    if _VISIBLE in os.environ:
        return [name for name in map(str.strip, os.environ[_VISIBLE].split(",")) if name not in ("", "-1")]
    return list(map(str, range(count or len(list(Path("/dev").glob("nvidia[0-9]*"))))))


def alone_on(card: str) -> dict[str, str]:
    return {_VISIBLE: card} | WITHOUT_PREALLOCATION


def claimed_card(claims: ExitStack) -> dict[str, str]:
    """The environment for a card that the fewest hold, in whichever process, until `claims` is closed."""
    cards = visible_cards()
    for sharers, card in product(range(_MOST_SHARERS), cards):
        with suppress(ImportError, OSError), ExitStack() as claim:
            import fcntl

            name = f"jaxperm-{os.getuid()}-card-{card.encode().hex()}-{sharers}.lock"
            lock = os.open(Path(tempfile.gettempdir(), name), os.O_CREAT | os.O_WRONLY | os.O_NOFOLLOW, 0o600)
            claim.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            claims.push(claim.pop_all())
            return alone_on(card)
    return WITHOUT_PREALLOCATION
