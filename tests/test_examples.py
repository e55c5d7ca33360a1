"""The three worked examples, from their workbooks to their tables and pictures."""

import importlib
import inspect
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, written

import jaxperm

SOLOMON = """C0\n\nVEHICLE\nNUMBER CAPACITY\n 2 20\n\nCUSTOMER
CUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME\n
0 0 0 0 0 99 0\n1 3 4 10 0 9 10\n2 6 8 15 30 40 10\n"""
PYVRP = """NAME: two\nTYPE: MDVRP\nDIMENSION: 4\nVEHICLES: 2\nEDGE_WEIGHT_TYPE: EUC_2D
NODE_COORD_SECTION\n1 0 0\n2 10 0\n3 3 4\n4 13 4\nDEMAND_SECTION\n1 0\n2 0\n3 5\n4 9
CAPACITY_SECTION\n1 5\n2 8\nVEHICLES_DEPOT_SECTION\n1 1\n2 2\nVEHICLES_FIXED_COST_SECTION\n1 7\n2 3
PRIZE_SECTION\n1 0\n2 0\n3 0\n4 50\nDEPOT_SECTION\n1\n2\nEOF\n"""


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return importlib.import_module


def by_generations(monkeypatch, name, generations):
    """A clock would leave a slow machine without any search."""
    search = getattr(jaxperm, name)

    def counted(*args, **options):
        return search(*args[:-1], jaxperm.Stop(generations=generations), **options)

    monkeypatch.setattr(jaxperm, name, counted)


@pytest.mark.parametrize(("script", "model"), [("delivery_day", "Day"), ("factory_week", "Week")])
def test_a_model_is_short(example, script, model):
    assert len(inspect.getsourcelines(getattr(example(script), model))[0]) <= 40


def test_the_day_reads_the_files_of_the_field(example, tmp_path):
    read = example("delivery_day").read
    solomon = jaxperm.explain(read(written(tmp_path / "c0.txt", SOLOMON)), [[2, 1], []])
    assert solomon.scores == {"cost": 20, "late": 36, "overload": 5}
    pyvrp = read(written(tmp_path / "two.vrp", PYVRP))
    assert jaxperm.explain(pyvrp, [[2], []]).scores == {"cost": 67, "late": 0, "overload": 0}
    assert jaxperm.explain(pyvrp, [[2], [3]]).faults == ("overload is exceeded by 1 on list 1",)
    with pytest.raises(jaxperm.InputError, match="knows nothing of backhaul"):
        read(written(tmp_path / "back.vrp", PYVRP.replace("PRIZE", "BACKHAUL")))


@pytest.mark.slow
def test_a_mistyped_window_is_named_and_no_other(example, monkeypatch, tmp_path):
    by_generations(monkeypatch, "solve", 3)
    sheets = pd.read_excel(ROOT / "examples" / "delivery_day.xlsx", None, index_col=0)
    sheets["orders"].loc[137, "closes"] = "03:00"
    with pd.ExcelWriter(tmp_path / "day.xlsx") as book:
        for title, table in sheets.items():
            table.to_excel(book, sheet_name=title)
    (fault,) = example("delivery_day").main(tmp_path / "day.xlsx").best.faults
    assert "at node 137," in fault
    written = pd.read_excel("day_plan.xlsx", None)
    assert written["unplaced"].query("not left_out").node.tolist() == [137]
    for _, stops in written["plan"].groupby("list"):
        gaps = (stops.sets_off - stops.end.shift())[
            stops.has_rested & ~stops.has_rested.shift(fill_value=False)
        ]
        assert (gaps >= 30).all()
    assert (tmp_path / "day_plan.png").stat().st_size > 10**4


@pytest.mark.slow
def test_at_noon_the_begun_stops_stay_and_one_plan_moves_nothing(example, monkeypatch, tmp_path):
    by_generations(monkeypatch, "replan", 1)
    result, day = example("noon").main(), example("delivery_day")
    morning = jaxperm.explain(day.read(day.WORKBOOK), ROOT / "examples" / "noon.xlsx").stops
    begun, columns = morning[morning.sets_off < 720], ["list", "position", "start"]
    stops = pd.read_excel("noon_plan.xlsx").set_index("node")
    assert result.feasible
    assert result.front[-1, 1] == 0
    assert np.array_equal(stops.loc[begun.node, columns], begun[columns])
    assert (stops.drop(begun.node).sets_off >= 720).all()
    assert set(range(300, 305)) <= set(stops.index)
    assert (tmp_path / "noon_plan.png").stat().st_size > 10**4


@pytest.mark.slow
def test_the_week_has_the_times_of_its_workbook(example, monkeypatch, tmp_path):
    by_generations(monkeypatch, "solve", 2)
    result, sheets = (
        example("factory_week").main(),
        pd.read_excel(ROOT / "examples" / "factory_week.xlsx", None, index_col=0),
    )
    stops = pd.read_excel("week_plan.xlsx").set_index("node")
    jobs = sheets["jobs"].loc[stops.index]
    assert (stops.end - stops.start).tolist() == [
        sheets["minutes"].loc[job, row] for job, row in stops.list.items()
    ]
    assert (stops.start >= jobs.release).all()
    assert (jobs.weight * (stops.end - jobs.due).clip(0)).sum() == result.best.objectives["tardiness"]
    assert (tmp_path / "week_plan.png").stat().st_size > 10**4
