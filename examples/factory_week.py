"""A factory's week: unlike machines, setups between families of jobs, release times and due times.

python examples/factory_week.py [WORKBOOK] [SECONDS]

The least weighted tardiness comes first, and then the least time for setups. The script writes
week_plan.xlsx and week_plan.png.
"""

import sys
from pathlib import Path

import jax.numpy as jnp
import pandas as pd
from matplotlib import pyplot

import jaxperm
import jaxperm.plot

WORKBOOK = Path(__file__).with_suffix(".xlsx")


class Week(jaxperm.ListProblem):
    """Times are minutes from the start of the week. A setup may be done before its job is released."""

    objectives = {"tardiness": "min", "setups": "min"}

    def __init__(self, jobs, minutes, setups):
        """`minutes` has a column for each machine, with an empty cell for a job that it cannot do."""
        minutes = minutes.loc[jobs.index]
        self.release, self.due, self.weight = jobs[["release", "due", "weight"]].to_numpy().T
        self.minutes, self.setups = minutes.fillna(0).to_numpy(int), setups[setups.index].to_numpy()
        self.family = pd.Series(range(len(setups)), setups.index)[jobs.family].to_numpy()
        space = jaxperm.Space.permutation(jobs.index).in_lists(minutes.columns)
        self.space = space.with_allowed_lists(minutes.notna())

    def start(self, machine):
        return {"is_set_up": False, "family": 0, "start": 0, "end": 0}

    def visit(self, machine, state, job):
        setup = state["is_set_up"] * self.setups[state["family"], self.family[job]]
        start = jnp.maximum(state["end"] + setup, self.release[job])
        end = start + self.minutes[job, machine]
        scores = {"tardiness": self.weight[job] * jnp.maximum(end - self.due[job], 0), "setups": setup}
        return {"is_set_up": True, "family": self.family[job], "start": start, "end": end}, scores


def read(path):
    sheets = pd.read_excel(path, ["jobs", "minutes", "setups"], index_col=0)
    return Week(**sheets).optimising("tardiness", "setups", ranked=True)


def main(path=WORKBOOK, seconds=30):
    week = read(path)
    found = jaxperm.solve(week, jaxperm.Stop(seconds=float(seconds)))
    plan = found.explain()
    print(plan, plan.lists, plan.stops.query("tardiness > 0"), sep="\n\n")
    plan.save("week_plan.xlsx")

    figure, ax = pyplot.subplots(figsize=(16, 6), layout="constrained")
    families = plan.stops.node.map(pd.read_excel(path, "jobs", index_col=0).family)
    jaxperm.plot.gantt(week, found, by=families, ax=ax).set_xlabel("minutes")
    figure.savefig("week_plan.png", dpi=110)
    pyplot.close(figure)
    return found


if __name__ == "__main__":
    main(*sys.argv[1:])
