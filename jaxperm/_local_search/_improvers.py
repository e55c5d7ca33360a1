"""Which improver serves which form of score."""

from dataclasses import replace

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._forms import Assignment, FlexibleShop, Form, Line, Ordering, Shop
from jaxperm._evaluators._timetable import Timetable
from jaxperm._local_search._chains import Improver
from jaxperm._local_search._flexible_search import FlexibleTabuSearch
from jaxperm._local_search._general_annealing import GeneralAnnealing
from jaxperm._local_search._insertion import LineInsertion
from jaxperm._local_search._reordering import OrderingInsertion
from jaxperm._local_search._shifting import TaskShifting
from jaxperm._local_search._swap_search import SwapTabuSearch
from jaxperm._local_search._tabu_search import CriticalPathTabuSearch

IMPROVERS: dict[type[Form | None], type[Improver]] = {
    Assignment: SwapTabuSearch,
    FlexibleShop: FlexibleTabuSearch,
    Line: LineInsertion,
    Ordering: OrderingInsertion,
    Shop: CriticalPathTabuSearch,
    Timetable: TaskShifting,
}


def improver_for(evaluator: Evaluator, in_sweeps: bool) -> Improver:
    own = IMPROVERS.get(type(evaluator.form))
    if own and (own.has_sweep_form or not in_sweeps):
        return own(evaluator)
    return GeneralAnnealing(replace(evaluator, form=None))
