"""What each rule of adaptation gains over equal shares, on each kind of problem."""

from typing import Any

import pandas as pd

from jaxperm import StudyResult


def tables(study: StudyResult) -> dict[str, Any]:
    groups = {run.instance.name: run.instance.group for run in study.runs}
    # An instance's last measure is the one by which its runs are ranked.
    rows = pd.DataFrame(study.summary).drop_duplicates(["instance", "configuration"], keep="last")
    gaps = rows.pivot(index="instance", columns="configuration", values="gap_percent")
    gains = gaps.rsub(gaps.pop(study.baseline), axis=0).groupby(groups).mean().round(2)
    return {"Points of gap that a rule gains": gains.reset_index(names="instances").to_dict("records")}
