"""Replays a plan on the raw edge list. It shares no code with the kernels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxperm import InputError, Verdict

from ._conversion import crew_of
from ._instance import Instance

_UNTOUCHED, _DEFENDED, _BURNT = range(3)


def check_plan(instance: Instance, firefighters: int, plan: Mapping[str, Any]) -> Verdict:
    """A defence that breaks a rule is reported and has no effect. The fire burns on after the last step."""
    firefighters = crew_of(firefighters)
    steps = plan.get("defended") if isinstance(plan, Mapping) else None
    if not isinstance(steps, list | tuple) or not all(isinstance(step, list | tuple) for step in steps):
        raise InputError('a plan must look like {"defended": [[ids at step 1], [ids at step 2], ...]}')
    tails, heads = np.concatenate([instance.edges, instance.edges[:, ::-1]]).T
    state = np.full(instance.size, _UNTOUCHED, np.int8)
    state[instance.fires] = _BURNT
    faults: list[str] = []
    step, is_spreading = 0, True
    while is_spreading or step < len(steps):
        labels = steps[step] if step < len(steps) else []
        step += 1
        if len(labels) > firefighters:
            faults.append(f"step {step} defends {len(labels)} vertices, and the limit is {firefighters}")
        for label in labels[:firefighters]:
            vertex = instance.labels.find(label)
            if vertex is None:
                faults.append(f"step {step} defends {label!r}, which is not in the graph")
            elif state[vertex] != _UNTOUCHED:
                already = "burning" if state[vertex] == _BURNT else "defended"
                faults.append(f"step {step} defends {label!r}, which is already {already}")
            else:
                state[vertex] = _DEFENDED
        caught = heads[state[tails] == _BURNT]
        caught = caught[state[caught] == _UNTOUCHED]
        state[caught], is_spreading = _BURNT, len(caught) > 0
    saved = state != _BURNT
    totals = {name: math.fsum(column[saved].tolist()) for name, column in instance.values.items()}
    values = {
        name: int(total) if total.is_integer() and total < 2**53 else total for name, total in totals.items()
    }
    return Verdict({"saved": int(saved.sum()), **values}, faults)
