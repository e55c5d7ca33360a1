"""What all tables share: workbooks, data frames, units in headings, and columns that are ignored."""

import csv
import datetime
import io
import shutil
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from jaxperm.problems.assets import _reader as assets
from jaxperm.problems.carp import _readers as carp
from jaxperm.problems.cvrp import _reader as cvrp
from jaxperm.problems.evacuation import _reader as evacuation
from jaxperm.problems.evacuation._checker import check_plan
from jaxperm.problems.evrp import _reader as evrp
from jaxperm.problems.firefighter import _readers as firefighter
from support import pieces_of, said, sample, written

from jaxperm import InputError
from jaxperm._files.text import plain_words
from jaxperm._running._plugins import load_plugin

# The problem, its main table, its other tables and its options.
INSTANCES = {
    "assets": (assets, "assets", {name: name for name in ("vehicles", "depots", "travel")}, {}),
    "carp": (carp, "streets", {}, {"capacity": 12, "depot": "Yard"}),
    "cvrp": (cvrp, "shops", {}, {"capacity": 12}),
    "evacuation": (evacuation, "municipalities", {name: name for name in ("fleets", "travel")}, {}),
    "evrp": (evrp, "farms", {}, {"capacity": 9, "battery": 45}),
    "firefighter": (firefighter, "valley", {"values": "valley.values"}, {"fires": ["Camp"]}),
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def typed_rows(path):
    def typed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    return [list(map(typed, row)) for row in csv.reader(path.read_text(encoding="utf-8").splitlines())]


@pytest.mark.parametrize("problem", INSTANCES)
def test_workbooks_and_data_frames_give_what_csv_gives(problem, tmp_path):
    reader, main, others, options = INSTANCES[problem]

    def read(form):
        tables = {role: form(sample(problem, f"{name}.csv")) for role, name in others.items()}
        return pieces_of(reader.read_instance(form(sample(problem, f"{main}.csv")), **tables, **options))

    expected = read(lambda path: path)
    assert read(lambda path: workbook(tmp_path / f"{path.stem}.xlsx", Data=typed_rows(path))) == expected
    assert read(pd.read_csv) == expected
    assert read(lambda path: pd.read_csv(path, index_col=0).convert_dtypes()) == expected
    names = {"First": main} | {role.title(): name for role, name in others.items()}
    sheets = {
        title: [["Made in May"], [], *typed_rows(sample(problem, f"{name}.csv"))]
        for title, name in names.items()
    }
    whole = workbook(tmp_path / "all.xlsx", Readme=[["Some words"]], **sheets)
    instance, [note] = said(reader.read_instance, whole, **options)
    assert (pieces_of(instance), note) == (expected, f"Note: {whole}: the sheet 'Readme' is ignored")


def test_a_folder_may_hold_workbooks(tmp_path):
    for name in ("municipalities", "fleets", "travel"):
        workbook(tmp_path / f"{name}.xlsx", Data=typed_rows(sample("evacuation", f"{name}.csv")))
    assert pieces_of(evacuation.read_instance(tmp_path)) == pieces_of(
        evacuation.read_instance(sample("evacuation", ""))
    )


def test_faults_in_a_workbook_name_the_sheet_and_the_place(tmp_path):
    def read(cell):
        rows = [["id", "x", "y", "demand"], ["depot", 0, 0, 0], ["A", 1.234, 50, cell]]
        return cvrp.read_instance(workbook(tmp_path / "t.xlsx", Shops=rows), 5)

    with pytest.raises(InputError, match="sheet 'Shops', row 3: `demand` must be a number"):
        read("#N/A")
    with pytest.raises(InputError, match="sheet 'Shops', cell D3: this formula has never been computed"):
        read("=1+1")
    assert read(2).geometry[1, 0] == 1.234
    with zipfile.ZipFile(tmp_path / "t.xlsx") as whole, zipfile.ZipFile(tmp_path / "cut.xlsx", "w") as cut:
        for name in whole.namelist():
            cut.writestr(name, whole.read(name)[: -30 if "sheet2" in name else None])
    with pytest.raises(InputError, match=r"cut\.xlsx: cannot be read"):
        cvrp.read_instance(tmp_path / "cut.xlsx", 5)


@pytest.mark.parametrize("problem", INSTANCES)
def test_ignored_columns_are_named_once_and_likely_rules_warned_of(problem, tmp_path):
    reader, main, _, options = INSTANCES[problem]
    shutil.copytree(sample(problem, ""), tmp_path, dirs_exist_ok=True)
    header, *rows = (path := tmp_path / f"{main}.csv").read_text(encoding="utf-8").splitlines()
    written(path, "\n".join([f"{header},Phone,DueDate,Colour", *(f"{row},555,17,red" for row in rows)]))
    assert said(reader.read_instance, path, **options)[1] == [
        f"UserWarning: {path}, line 1: the column 'DueDate' is ignored. "
        "If it holds a rule, plans may break that",
        f"Note: {path}, line 1: the columns 'Phone' and 'Colour' are ignored",
    ]


@pytest.mark.parametrize(
    ("problem", "file", "key"),
    [
        ("assets", "ridge.json", '"value"'),
        ("evacuation", "coast.json", '"people"'),
        ("maintenance", "grid.json", '"tmax"'),
    ],
)
def test_ignored_keys_are_named_once(problem, file, key, tmp_path):
    text = sample(problem, file).read_text().replace(key, f'"deadline": 3, {key}')
    [warning] = said(load_plugin(problem).read_checker, written(tmp_path / file, text))[1]
    assert "the key 'deadline' is ignored. If it holds a rule" in warning


def region(folder, travel, towns="id,people,refuge_time\nM,100,10"):
    tables = {"travel": travel, "municipalities": towns, "fleets": "id,vehicles,capacity\nF,1,50"}
    for name, text in tables.items():
        written(folder / f"{name}.csv", text)
    instance = evacuation.read_instance(folder)
    return check_plan(
        instance, {"assignments": [{"fleet": "F", "municipality": "M", "vehicles": 1}]}
    ).objectives["time"]


@pytest.mark.parametrize(
    ("travel", "minutes"),
    [
        ("fleet,municipality,hours\nF,M,2", 120),
        ("fleet,municipality,Travel time [s]\nF,M,750", 12.5),
        ("fleet,municipality,drive_hrs,km\nF,M,0.1,80", 6),
        ("fleet,municipality,minutes\nF,M,12.4", 12.4),
        ("fleet,municipality,time\nF,M,1:30:20", 90 + 1 / 3),
        ("fleet,municipality,travelHours\nF,M,2", 120),
        ("fleet,municipality,weeks\nF,M,0.5", 5040),
        ("fleet (hours),M\nF,1.5", 90),
    ],
)
def test_times_are_converted_to_minutes(travel, minutes, tmp_path):
    assert said(region, tmp_path, travel)[0] == pytest.approx(minutes + 30, abs=1e-12)
    towns = "id,people,refuge time (h)\nM,100,0.25"
    assert said(region, tmp_path, travel, towns)[0] == pytest.approx(minutes + 45, abs=1e-12)


@pytest.mark.parametrize(
    ("travel", "towns", "message"),
    [
        ("fleet,municipality,km\nF,M,2", (), "'km' is in no known unit of time"),
        ("fleet,municipality,distance\nF,M,2", (), "'distance' is in no known unit of time"),
        ("fleet,municipality,time (fortnights)\nF,M,2", (), "is in no known unit of time"),
        ("fleet,municipality,minutes\nF,M,12:30", (), "line 2: .* a time like 0:12:30"),
        ("fleet,M\nF,2", ("id,people (thousands),refuge_time\nM,1,10",), "Give it in plain numbers"),
    ],
)
def test_units_that_cannot_be_converted_are_refused(travel, towns, message, tmp_path):
    with pytest.raises(InputError, match=message):
        region(tmp_path, travel, *towns)


def test_a_unit_in_a_title_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="are minutes, but 'Times in hours' speaks"):
        region(tmp_path, "Times in hours\nfleet,M\nF,2")


def test_a_column_of_times_whose_heading_tells_nothing_gets_a_note(tmp_path):
    time, [note] = said(region, tmp_path, "fleet,municipality,hodiny\nF,M,2")
    assert (time, "line 1: the column 'hodiny' is read as minutes" in note) == (32, True)


def fire(asset, depot="id,x,y\nD,0,0", speed="speed\nV,D,1,60", **options):
    texts = f"id,value,requirement,{asset}".replace("\n", "\nA,1,1,"), f"id,depot,capability,{speed}", depot
    return said(assets.read_instance, *(pd.read_csv(io.StringIO(text)) for text in texts), **options)


def test_assets_in_other_units():
    asset = "x (m),y_km,service (min),open_h,close (hh:mm)\n3000,4,45,1.5,2:15"
    instance, _ = fire(asset, speed="speed (m/s)\nV,D,1,10", travel=None)
    assert [*instance.services, *instance.opens, *instance.closes] == [0.75, 1.5, 2.25]
    assert instance.from_depots()[0, 0] == pytest.approx(5 / 36)
    minutes = pd.DataFrame({"from": ["D"], "to": ["A"], "minutes": [30]})
    assert fire(asset, travel=minutes)[0].from_depots()[0, 0] == 0.5


def test_assets_in_degrees():
    instance, silence = fire(
        "lat,lon,service,open,close\n-33.5,151.25,1,0,9", "id,Latitude,Longitude\nD,-34.5,151.25"
    )
    assert (instance.from_depots()[0, 0], silence) == (pytest.approx(6371.0088 * np.pi / 180 / 60), [])
    with pytest.raises(InputError, match="look like degrees"):
        fire("y,x,service,open,close\n-33.5,151.25,1,0,9", "id,y,x\nD,-34.5,151.25")
    in_km, _ = fire("y (km),x (km),service,open,close\n-33.5,151.25,1,0,9", "id,y,x\nD,-34.5,151.25")
    assert in_km.from_depots()[0, 0] == pytest.approx(1 / 60)


@pytest.mark.parametrize(
    ("opens", "closes", "start", "hours"),
    [
        ("13:00", "14:30", "12:45", [13, 14.5, 13.75]),
        ("12:30 AM", "1:00:36 pm", 0.5, [0.5, 13.01, 1.5]),
        ("2026-01-31 23:00", "2026-02-01T01:30", "2026-01-31 22:00", [23, 25.5, 23]),
    ],
)
def test_windows_on_the_clock(opens, closes, start, hours):
    instance, silence = fire(f"x,y,service,open,close\n60,0,0:30,{opens},{closes}", start=start)
    assert [*instance.opens, *instance.closes, instance.from_depots()[0, 0]] == pytest.approx(hours)
    assert (instance.services.tolist(), silence) == ([0.5], [])


def test_a_window_past_midnight_is_not_guessed():
    with pytest.raises(InputError, match=r"row 0: its window closes at 1, .* write 25:30 for 1:30"):
        fire("x,y,service,open,close\n1,0,1,23:00,1:00")


def test_a_workbook_has_times_of_its_own(tmp_path):
    times = datetime.timedelta(minutes=45), datetime.time(13), datetime.timedelta(hours=25.5)
    sheets = {
        "assets": [
            ["id", "x", "y", "value", "requirement", "service", "open", "close"],
            [7, 1, 1, 1, 1, *times],
        ],
        "vehicles": [["id", "depot", "speed", "capability", "available"], ["V", "D", 50, 1, True]],
        "depots": [["id", "x", "y"], ["D", 0, 0]],
    }
    instance, [note] = said(assets.read_instance, workbook(tmp_path / "t.xlsx", **sheets))
    assert [*instance.services, *instance.opens, *instance.closes] == [0.75, 13, 25.5]
    assert "Give --start" in note


def test_camel_case_is_split_into_words_but_a_unit_keeps_its_prefix():
    words = [plain_words(text) for text in ("travelHours", "peakKm", "charge (kWh)", "dose_mL")]
    assert words == ["travel_hours", "peak_km", "charge_(kwh)", "dose_ml"]
