from . import kernels as kernels
from ._list_search._pool import ListPool as ListPool
from ._model._itemised import ByList as ByList, ByNode as ByNode, ByPosition as ByPosition
from ._model._prefixes import Prefixes as Prefixes
from ._model._proof import Proof as Proof
from ._model._repair_policy import Repair as Repair
from ._model._result import Progress as Progress, Result as Result, Solution as Solution
from ._model._space import Space as Space
from ._model._stop import Stop as Stop
from ._model._teamwork import Breeding as Breeding, Division as Division
from ._model._verdict import Verdict as Verdict
from ._plans._explanation import Explanation as Explanation, explain as explain
from ._plans._score import score as score
from ._running._ask_tell import AskTell as AskTell
from ._running._call import describe as describe
from ._running._plugins import Option as Option, PlanFormat as PlanFormat, Plugin as Plugin
from ._running._replan import replan as replan
from ._running._solve import solve as solve
from ._running.checkpoints._settings import Checkpoint as Checkpoint
from ._study._study import StudyResult as StudyResult, run_study as run_study
from ._study._tuning import tune as tune
from ._support._errors import InputError as InputError, ProblemError as ProblemError
from ._support._version import __version__ as __version__
from .algorithms._evolve import evolve as evolve
from .algorithms._parameters import (
    ASCHEA as ASCHEA,
    NSGA2 as NSGA2,
    Annealing as Annealing,
    Memetic as Memetic,
    StochasticRanking as StochasticRanking,
)
from .algorithms._problem import ListProblem as ListProblem, Preset as Preset, Problem as Problem
from .pareto._indicators import hypervolume as hypervolume, igd_plus as igd_plus
from .repair._solver import Solver as Solver
