"""The firefighter problem as the engine sees it."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Shaped

from jaxperm import Preset, Space, Verdict
from jaxperm.kernels import PAD, compact, count, iota, load, random, total
from jaxperm.kernels.types import Genes, Key, Share

from .._shared._built_in import BuiltIn, PathOrFrame
from .._shared._size_classes import cut_to, enlarged, prolonged, roomy_space, size_class
from ._annealing import annealed, whole_worth
from ._checker import check_plan
from ._conversion import Values, crew_of, instance_from
from ._decoding import defended_by_step
from ._generator import random_instance
from ._graph import graph_of
from ._greedy import greedy_sequences
from ._incremental import annealed_at_large, is_large
from ._instance import Instance, Vertices
from ._mutation import early_swap
from ._presets import default_preset, paper_preset
from ._readers import read_instance
from ._spread import spread
from ._vicinity import anneal_nearby, vicinity_of

_SMALLEST_CLASS, _LARGEST_CLASS = 40, 2**17


class Firefighter(BuiltIn):
    """Saves as many vertices, and as much of each value, as the firefighters can.

    Args:
        graph: A NetworkX graph, or a square matrix (SciPy sparse or NumPy) whose non-zeros are the edges.
        fires: The vertices that burn at the start.
        firefighters: How many vertices can be defended in each step.
        values: Further objectives by name, each a list in the graph's order or a dict by vertex.
            For a NetworkX graph, this may be a list of node attributes instead.
    """

    mutations = {"early-swap": early_swap}
    heuristics = {"greedy": lambda problem: problem._greedy[len(problem._greedy) // 2]}
    _parts_that_pad = ("construct", "improve", "early-swap")
    host_only = identified_by = ("_instance", "_firefighters")
    _instance: Instance

    def __init__(self, graph: Any, fires: Iterable[Any], firefighters: int, values: Values = None) -> None:
        self._set_up(instance_from(graph, fires, values), firefighters)

    @classmethod
    def read(
        cls,
        path: PathOrFrame,
        firefighters: int,
        *,
        fires: Iterable[Any] | None = None,
        values: PathOrFrame = None,
        layout: str | None = None,
    ) -> Self:
        """Reads a graph. A pandas DataFrame can stand for a table.

        Args:
            path: A .in, .gin or .sin file, or a graph in another format.
            firefighters: How many vertices can be defended in each step.
            fires: The vertices where the fire starts. The other formats need this.
            values: A table of the vertices' values, with an objective in each column.
            layout: Of a table, if that is in doubt: "edges", "adjacency" or "matrix".
        """
        return cls.__new__(cls)._set_up(read_instance(path, fires, values, layout), firefighters)

    @classmethod
    def random(
        cls,
        vertices: int,
        *,
        edge_probability: float | None = None,
        fires: int | None = None,
        firefighters: int | None = None,
        values: int = 2,
        seed: int = 0,
    ) -> Self:
        """A random graph from Michalak's generator.

        Args:
            vertices: How many there are.
            edge_probability: The chance of each edge. By default the paper's, or 2.5 over the vertices.
            fires: How many vertices burn at the start. By default 4%.
            firefighters: How many vertices can be defended in each step. By default two for each fire.
            values: How many values each vertex has, each for an objective.
            seed: Decides the graph.
        """
        instance = random_instance(vertices, edge_probability, fires, values, seed)
        return cls.__new__(cls)._set_up(
            instance, 2 * len(instance.fires) if firefighters is None else firefighters
        )

    def _set_up(self, instance: Instance, firefighters: int) -> Self:
        self._instance, self._firefighters = instance, crew_of(firefighters)
        self.space = Space.permutation(instance.size)
        self.objectives = dict.fromkeys(["saved", *instance.values], "max")
        self._graph = graph_of(instance, firefighters)
        columns = np.array([np.ones(instance.size), *instance.values.values()])
        totals = columns.sum(axis=1, keepdims=True)
        # Sums of whole numbers do not depend on their order, and a unit that is a power of two adds no error.
        units = np.ldexp(1.0, np.maximum(np.frexp(totals[1:])[1] - 30, -126))
        self._values = np.rint(columns[1:] / units).astype(np.int32)
        self._units = units.astype(np.float32)[:, 0]
        self._worth = whole_worth(columns)
        self._greedy = greedy_sequences(instance, firefighters, self._worth.astype(float))
        self._vicinity = vicinity_of(instance, firefighters, columns)
        return self

    def _padded_attributes(self) -> dict[str, Any]:
        size = size_class(self.space.nodes, _SMALLEST_CLASS)
        if size > _LARGEST_CLASS:
            return {}
        return {
            "space": roomy_space(size, size),
            "_graph": self._graph.padded(size),
            "_values": enlarged(self._values, len(self._values), size),
            "_worth": prolonged(self._worth, 1, size),
            "_greedy": enlarged(self._greedy, len(self._greedy), size, fill=PAD),
            "_vicinity": self._vicinity and self._vicinity.padded(size),
        }

    def _whole(self, sequence: Genes) -> Genes:
        """The vertices that pad the graph take the place of any padding."""
        return (
            sequence if self.space.is_permutation else jnp.where(sequence < 0, iota(len(sequence)), sequence)
        )

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        saved = ~spread(self._graph, self._whole(sequence)).burnt
        totals = (total(jnp.where(saved, column, 0)) for column in self._values)
        return count(saved) - (len(saved) - self._graph.vertices), *(
            whole.astype(jnp.float32) * unit for whole, unit in zip(totals, self._units, strict=True)
        )

    def construct(self, key: Key) -> Genes:
        return load(jnp.asarray(self._greedy), random.below(key, 0, len(self._greedy)))

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        improved, size = self._annealed(key, self._whole(sequence), steps), self._graph.vertices
        return cut_to(size, compact(improved, improved < size))

    def _annealed(self, key: Key, sequence: Genes, steps: int) -> Genes:
        rows = [list(self.objectives).index(name) for name in self.searched]
        annealing, vicinity = random.derive(key, 0), self._vicinity

        def everywhere() -> Genes:
            search = annealed_at_large if is_large(self._graph) else annealed
            worth = jnp.stack([self._worth[row] for row in rows])
            return search(annealing, self._graph, worth, sequence, jnp.asarray(steps))

        if vicinity is None:
            return everywhere()
        nearby = partial(anneal_nearby, annealing, vicinity, rows, sequence, steps)
        return lax.cond(random.chance(key, 0, 0.5), nearby, everywhere)

    def improves_in_sweeps(self) -> bool:
        """A CPU anneals a large graph incrementally, and an accelerator could only replay its fire."""
        return not is_large(self._graph)

    def decode(self, sequence: Vertices) -> dict[str, Any]:
        return {"defended": defended_by_step(self._instance, self._firefighters, np.asarray(sequence))}

    def _encoded(self, plan: Mapping[str, Any]) -> list[int]:
        defended = [self._instance.labels.number(label) for step in plan["defended"] for label in step]
        return list(dict.fromkeys([*defended, *range(self._instance.size)]))

    def check(self, plan: Mapping[str, Any]) -> Verdict:
        return check_plan(self._instance, self._firefighters, plan)

    def presets(self) -> dict[str, Preset]:
        size = self.space.nodes
        return {
            "default": default_preset(size, len(self._graph.neighbours), len(self.searched)),
            "paper": paper_preset(size),
        }
