"""Electric routing as a user would write it: bounds, and a function that drives along the sequence."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxperm.problems.evrp._instance import Instance

import jaxperm


class UserEVRP(jaxperm.Problem):
    """The depot is implied at both ends."""

    objectives = {"distance": "min"}
    constraints = ("overload", "uncharged")

    def __init__(self, instance: Instance) -> None:
        nodes = np.arange(len(instance.ids))
        self.distances = instance.distances(nodes[:, None], nodes[None])
        self.is_customer, self.demands = np.isin(nodes, instance.customers), instance.demands
        self.depot, self.capacity, self.reach = instance.depot, instance.capacity, instance.reach * (1 - 1e-5)
        lower, vehicles = self.is_customer.astype(int), instance.vehicles
        upper = np.where(self.is_customer, 1, 2 * vehicles)
        self.space = jaxperm.Space.bounded(lower, upper, max_length=lower.sum() + 5 * vehicles)

    def evaluate(self, sequence: jax.Array) -> Any:
        walk = jnp.append(jnp.where(sequence < 0, self.depot, sequence), self.depot)
        legs = self.distances[jnp.roll(walk, 1), walk]

        def drive(state: Any, step: Any) -> Any:
            (load, used, overload, uncharged), (node, leg) = state, step
            load, used, is_customer = load + self.demands[node], used + leg, self.is_customer[node]
            overload += jnp.where(node == self.depot, jnp.maximum(load - self.capacity, 0), 0)
            uncharged += jnp.where(is_customer, 0, jnp.maximum(used - self.reach, 0))
            return (load * (node != self.depot), used * is_customer, overload, uncharged), None

        return legs.sum(), *jax.lax.scan(drive, (0.0,) * 4, (walk, legs))[0][2:]
