"""The built-in operators as plain functions, for a problem that applies them to a part of its sequences."""

from collections.abc import Callable

from jaxperm._model._space import Space
from jaxperm._support._errors import require_choice
from jaxperm.kernels.types import Genes, Key
from jaxperm.operators import _catalogue


def crossover(name: str, space: Space) -> Callable[[Key, Genes, Genes], Genes]:
    """The built-in crossover of this `name`, as `f(key, x, y)` for padded sequences of the `space`."""
    require_choice("crossover", name, _catalogue.CROSSOVER_NAMES)
    cross = _catalogue.crossover(name, context := _catalogue.OperatorContext(space))
    return lambda key, x, y: cross(key, context, x, y)


def mutation(name: str, space: Space) -> Callable[[Key, Genes], Genes]:
    """The built-in mutation of this `name`, as `f(key, x)` for a padded sequence of the `space`."""
    require_choice("mutation", _catalogue.stem(name), _catalogue.MUTATION_NAMES)
    mutate = _catalogue.mutation(name, context := _catalogue.OperatorContext(space))
    return lambda key, x: mutate(key, context, x)
