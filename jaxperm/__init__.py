"""A vectorised population solver in JAX for problems whose answer is a sequence."""

from typing import TYPE_CHECKING

from jaxperm import _backend, _cores, _lazy

if TYPE_CHECKING:
    from jaxperm._ask_tell import AskTell
    from jaxperm._checkpoint import Checkpoint
    from jaxperm._errors import InputError, ProblemError
    from jaxperm._plugins import Option, PlanFormat, Plugin
    from jaxperm._problem import Preset, Problem, Verdict
    from jaxperm._result import Progress, Result, Solution
    from jaxperm._score import score
    from jaxperm._solve import solve
    from jaxperm._space import Space
    from jaxperm._stop import Stop
    from jaxperm._study._results import StudyResult
    from jaxperm._study._study import run_study
    from jaxperm._study._tuning import tune
    from jaxperm.algorithms._parameters import ASCHEA, NSGA2, StochasticRanking
    from jaxperm.pareto._indicators import hypervolume, igd_plus
    from jaxperm.repair._policy import Repair

__version__ = "0.1.0"
__all__ = [
    "ASCHEA",
    "NSGA2",
    "AskTell",
    "Checkpoint",
    "InputError",
    "Option",
    "PlanFormat",
    "Plugin",
    "Preset",
    "Problem",
    "ProblemError",
    "Progress",
    "Repair",
    "Result",
    "Solution",
    "Space",
    "StochasticRanking",
    "Stop",
    "StudyResult",
    "Verdict",
    "hypervolume",
    "igd_plus",
    "run_study",
    "score",
    "solve",
    "tune",
]

__getattr__, __dir__ = _lazy.exports(
    __name__,
    {
        "._ask_tell": ["AskTell"],
        "._checkpoint": ["Checkpoint"],
        "._errors": ["InputError", "ProblemError"],
        "._plugins": ["Option", "PlanFormat", "Plugin"],
        "._problem": ["Preset", "Problem", "Verdict"],
        "._result": ["Progress", "Result", "Solution"],
        "._score": ["score"],
        "._solve": ["solve"],
        "._space": ["Space"],
        "._stop": ["Stop"],
        "._study._results": ["StudyResult"],
        "._study._study": ["run_study"],
        "._study._tuning": ["tune"],
        ".algorithms._parameters": ["ASCHEA", "NSGA2", "StochasticRanking"],
        ".pareto._indicators": ["hypervolume", "igd_plus"],
        ".repair._policy": ["Repair"],
    },
)

_cores.request_one_device_per_core()
_backend.watch()
