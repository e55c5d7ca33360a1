"""Recognises an objective that is the greatest of something along one sequence, and gives it a slope."""

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._lists import Lists
from jaxperm._recognisers import _lists
from jaxperm._recognisers._finding import Finding
from jaxperm._structure._trials import Trials


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    space, node = trials.problem.space, trials.probe.scores[0].whole.node
    while node.name in ("reshape", "squeeze", "convert_element_type"):
        node = node.operands[0]
    is_a_peak = (
        node.name in ("reduce_max", "reduce_min") and abs(max(node.operands[0].shape) - space.max_length) <= 2
    )
    if (
        not is_a_peak
        or space.lists
        or len(trials.problem.searched) > 1
        or not trials.seeks_lists
        or not trials.has_time()
    ):
        return None
    finding = _lists.recognised(trials.problem)
    form = finding.evaluator.form if finding else None
    return finding if isinstance(form, Lists) and form.peaks else None
