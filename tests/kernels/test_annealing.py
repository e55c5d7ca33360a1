"""The annealing loop against a plain one, which is given the same random numbers."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import both_paths, mapped

from jaxperm.kernels import Move, Penalties, anneal, random

COSTS = np.random.default_rng(0).permutation(40).astype(np.int32)
LIMIT, MOVES = 25, 61
PENALTIES = Penalties(np.float32(1), 0.25, 16, tighten=2, relax=0.5, ease=1)


def walk(keeps, side_by_side):
    @dataclass
    class Walk(Move):
        """Along a ring of costs, on which the places beyond a limit are infeasible."""

        costs: np.ndarray

        def propose(self, place, word, terms):
            new = (place + (word % 9).astype(jnp.int32) - 4) % 40
            rise = self.costs[new] - self.costs[place]
            return new, rise + terms.penalties * (self.violations(new) - self.violations(place))

        def standing(self, place):
            return self.violations(place), self.costs[place]

        def violations(self, place):
            return jnp.maximum(place - LIMIT, 0)

    Walk.keeps, Walk.side_by_side = keeps, side_by_side
    return Walk(jnp.asarray(COSTS))


def plain(words, draws, place, keeps, block, forgets):
    def standing(place):
        return max(place - LIMIT, 0), COSTS[place]

    best, record, price, blocks = place, standing(place), 1, -(-MOVES // block)
    for index in range(blocks):
        record = (record[0], np.inf) if index < forgets else record
        seen, was_feasible = [], place <= LIMIT
        for number in range(index * block, min((index + 1) * block, MOVES)):
            new = (place + int(words[number] % 9) - 4) % 40
            rise = COSTS[new] - COSTS[place] + price * (standing(new)[0] - standing(place)[0])
            is_accepted = bool(rise <= 9 * (1 - index / blocks) * draws[number])
            place = new if is_accepted else place
            if keeps == "proposed" or (keeps == "accepted" and is_accepted):
                seen.append(new)
            was_feasible |= place <= LIMIT
        for candidate in [place] if keeps == "blocks" else seen:
            best, record = (
                (candidate, standing(candidate)) if standing(candidate) <= record else (best, record)
            )
        price = np.clip(price * (2 if place > LIMIT else 0.5 if was_feasible else 1), 0.25, 16)
    return place if keeps == "last" else best


@both_paths
@pytest.mark.parametrize(
    ("keeps", "side_by_side", "block", "forgets"),
    [
        ("accepted", 1, 1, 0),
        ("accepted", 4, 7, 5),
        ("proposed", 4, 7, 1),
        ("blocks", 1, 5, 9),
        ("last", 4, 7, 0),
    ],
)
def test_the_loop_agrees_with_a_plain_one(keeps, side_by_side, block, forgets, path):
    def annealed(key, start):
        options = {"block": block, "forgets": forgets, "penalties": PENALTIES}
        best = anneal(key, walk(keeps, side_by_side), start, MOVES, lambda done: 9 * (1 - done), **options)
        words = random.bits(key, jnp.arange(MOVES))
        return best, words, jax.vmap(lambda word: random.exponential(random.remix(word, -1)))(words)

    starts = np.arange(120, dtype=np.int32) % 40
    found, words, draws = jax.device_get(
        mapped(annealed, path)(jax.random.split(jax.random.key(0), 120), starts)
    )
    expected = [plain(*row, keeps, block, forgets) for row in zip(words, draws, starts.tolist(), strict=True)]
    assert found.tolist() == expected
    assert len(set(expected)) > 1
