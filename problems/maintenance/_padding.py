"""An instance in the shapes of its size class. Nothing can start in a period of the padding."""

from typing import Any

from .._shared._size_classes import SPARSE, enlarged, prolonged, size_class
from ._guide import Guide
from ._schedule import FEW_SCENARIOS
from ._tables import Tables

_FEWEST_INTERVENTIONS, _FEWEST_PERIODS, _FEWEST_EXCLUSIONS, _FEWEST_SEASONS = 80, 20, 80, 10
# Every move passes over all scenarios, so their classes are narrow.
_EIGHTHS = range(9, 17)
_FEWEST_CELLS = 2**16


def padded(tables: Tables, guide: Guide) -> tuple[Tables, Guide]:
    own: Any = tables
    size = size_class(tables.interventions, _FEWEST_INTERVENTIONS, SPARSE)
    periods = size_class(tables.periods, _FEWEST_PERIODS)
    exclusions = size_class(len(tables.exclusions), _FEWEST_EXCLUSIONS, SPARSE)
    cells = size_class(len(tables.workloads), _FEWEST_CELLS, SPARSE)
    scenarios = 0 if own.deviations is None else own.deviations.shape[1]
    scenarios = scenarios if scenarios <= FEW_SCENARIOS else size_class(scenarios, steps=_EIGHTHS)
    options = prolonged(own.options.reshape(tables.interventions, tables.periods, -1), 1, periods)
    seasons = prolonged(own.seasons.reshape(-1, tables.periods + 1), 1, periods + 1)
    larger = tables._replace(
        options=enlarged(options, size).reshape(size * periods, -1),
        workloads=enlarged(tables.workloads, cells),
        least=enlarged(tables.least, periods),
        most=enlarged(tables.most, periods),
        deviations=enlarged(tables.deviations, cells, scenarios),
        scenarios=enlarged(tables.scenarios, periods, fill=1),
        ranks=enlarged(tables.ranks, periods, fill=1),
        exclusions=prolonged(tables.exclusions, 0, exclusions),
        seasons=enlarged(seasons, size_class(len(seasons), _FEWEST_SEASONS, SPARSE)).ravel(),
    )
    return larger, guide._replace(
        by_mean=enlarged(guide.by_mean.reshape(tables.interventions, -1), size, periods).ravel(),
        choices=enlarged(guide.choices, size, fill=1),
        partners=enlarged(guide.partners, 2 * exclusions),
        first_partners=prolonged(guide.first_partners, 0, size + 1),
    )
