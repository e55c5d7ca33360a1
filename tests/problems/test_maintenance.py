import csv
import gzip
import itertools
import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxperm.problems.maintenance import Maintenance, _risk_reader
from jaxperm.problems.maintenance._annealing import _proposed, _Suspects
from jaxperm.problems.maintenance._generator import write_random
from jaxperm.problems.maintenance._moves import Ledger, Prices, applied, attempted
from routing_support import on_rows
from support import both_paths, sample, slow

from jaxperm import InputError, Stop, solve
from jaxperm._compiling._identity import data_hash
from jaxperm._files import json_stream, text
from jaxperm.cli import main
from jaxperm.kernels import loop, random

GRID = sample("maintenance", "grid.json")


def generated(folder, seed=0, interventions=12, periods=15, scenarios=5, exclusions=12, change=None):
    path, _ = write_random(folder / "p.json", seed, interventions, periods, scenarios, 3, exclusions, 0.3)
    stored = json.loads(path.read_text())
    if change:
        change(stored)
        path.write_text(json.dumps(stored, indent=1))
    return stored, Maintenance.read(path)


def plain_scores(stored, starts):
    """The risk, underuse, overuse and overlaps, straight from the JSON."""
    risk = underuse = overuse = overlaps = 0
    for now in range(1, stored["T"] + 1):
        works = {name: stored["Interventions"][name] for name in starts}
        running = {
            name: str(start)
            for name, start in starts.items()
            if start <= now < start + works[name]["Delta"][start - 1]
        }
        count = stored["Scenarios_number"][now - 1]
        sums = sorted(
            sum(works[name]["risk"][str(now)][start][at] for name, start in running.items())
            for at in range(count)
        )
        mean, alpha = sum(sums) / count, stored["Alpha"]
        risk += alpha * mean + (1 - alpha) * max(sums[math.ceil(count * stored["Quantile"]) - 1] - mean, 0)
        for resource, limits in stored["Resources"].items():
            used = sum(
                works[name]["workload"].get(resource, {}).get(str(now), {}).get(start, 0)
                for name, start in running.items()
            )
            underuse += round(max(limits["min"][now - 1] - used, 0), 9)
            overuse += round(max(used - limits["max"][now - 1], 0), 9)
        overlaps += sum(
            a in running and b in running and now in stored["Seasons"][season]
            for a, b, season in stored["Exclusions"].values()
        )
    return risk / stored["T"], underuse, overuse, overlaps


def in_thirds(stored):
    stored["Quantile"] = 0.6
    for work in stored["Interventions"].values():
        for row in (row for table in work["workload"].values() for row in table.values()):
            row.update((start, amount * 2 / 3) for start, amount in row.items())


def random_walk(problem, key, moves):
    tables, guide = problem._tables, problem._guide
    penalties = Prices(
        jnp.full(tables.most.shape, 0, jnp.float32), jnp.ones(len(tables.exclusions), jnp.float32)
    )

    def attempt(number, ledger):
        word = random.bits(key, number)
        move = _proposed(word, tables, guide, ledger.starts, _Suspects(ledger.starts, jnp.int32(0)))
        change = attempted(tables, guide, ledger, penalties, move, jnp.float32(0), guide.typical_move)
        return jax.lax.cond(
            change.rise <= guide.typical_move, lambda: applied(tables, ledger, move, change), lambda: ledger
        )

    ledger = loop(0, moves, attempt, Ledger.of(tables, problem.sample(key)))
    return ledger, Ledger.of(tables, ledger.starts), problem.evaluate(ledger.starts)


@both_paths
@pytest.mark.parametrize(
    "options", [{"scenarios": 1}, {"scenarios": 9}, slow({"scenarios": 40, "change": in_thirds})]
)
def test_incremental_sums_the_kernel_and_the_checker_all_equal_a_plain_version(tmp_path, options, path):
    stored, problem = generated(tmp_path, **options)
    assert problem.wide == ("change" in options)
    with jax.enable_x64(problem.wide):
        keys, moves = jax.random.split(jax.random.key(0), 30), np.arange(30, dtype=np.int32) ** 2
        kept, recomputed, scores = jax.device_get(on_rows(random_walk, path)(problem, keys, moves))
    np.testing.assert_equal(kept, recomputed)
    for starts, faults, *kernel in zip(kept.starts, kept.faults, *scores, strict=True):
        plan = problem.decode(starts)
        expected, verdict = plain_scores(stored, plan["starts"]), problem.check(plan)
        assert kernel == pytest.approx(expected, rel=1e-6, abs=1e-3)
        assert verdict.objectives["risk"] == pytest.approx(expected[0], rel=1e-12)
        assert len(verdict.faults) == faults


@pytest.mark.slow
def test_both_presets_reach_the_brute_force_optimum():
    stored, problem = json.loads(GRID.read_text()), Maintenance.read(GRID)
    choices = [range(1, int(work["tmax"]) + 1) for work in stored["Interventions"].values()]
    every = [
        plain_scores(stored, dict(zip(stored["Interventions"], starts, strict=True)))
        for starts in itertools.product(*choices)
    ]
    optimum = min(risk for risk, *faults in every if not any(faults))
    assert optimum > min(every)[0]
    for preset, generations in (("default", 20), ("paper", 600)):
        result = solve(problem, Stop(generations=generations), algorithm=preset)
        assert (result.problem, result.feasible) == ("maintenance", True)
        assert result.best.objectives["risk"] == pytest.approx(optimum)


def test_a_generated_instance_is_feasible_and_solved_into_the_official_format(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (
        main(["generate", "maintenance", "--out", "p.json", "--interventions", "30", "--periods", "20"]) == 0
    )
    assert main(["solve", "maintenance", "p.json", "--generations", "1", "--out", "found.txt"]) == 0
    capsys.readouterr()
    assert [main(["check", "maintenance", "p.json", name]) for name in ("found.txt", "p.plan.txt")] == [0, 0]
    found, planned = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert found < planned
    for lines, message in (
        ("Intervention_1 2\nIntervention_99 1", "line 2: the instance has no"),
        ("Intervention_1 x", "line 1"),
    ):
        (tmp_path / "bad.txt").write_text(lines)
        assert main(["check", "maintenance", "p.json", "bad.txt"]) == 2
        assert f"bad.txt, {message}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"Intervention_1": 99}, "starts at 99"),
        ({"Intervention_1": None}, "has no start"),
        ({"X": 1}, "no intervention 'X'"),
    ],
)
def test_the_checker_names_a_wrong_start(change, fault):
    problem = Maintenance.read(GRID)
    assert fault in problem.check({"starts": problem.decode(np.zeros(5, int))["starts"] | change}).faults[0]


def first_work(stored):
    return stored["Interventions"]["Intervention_1"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s["Exclusions"]["E1"].__setitem__(2, "spring"), "'E1' names the unknown season 'spring'"),
        (lambda s: s["Exclusions"]["E2"].__setitem__(1, "I9"), "'E2' names the unknown intervention 'I9'"),
        (
            lambda s: first_work(s)["risk"]["3"].pop("3"),
            "'Intervention_1' has no risk for period 3 when it starts in period 3",
        ),
        (lambda s: first_work(s)["risk"]["3"]["3"].pop(), "has 4 risks for period 3 .* has 5 scenarios"),
        (
            lambda s: first_work(s)["risk"]["3"]["3"].__setitem__(0, None),
            "'Intervention_1' in period 3 must have lists of numbers: .*null",
        ),
        (
            lambda s: first_work(s)["workload"].update(Crane={"1": {"1": 2}}),
            "'Intervention_1' has a workload on the unknown resource 'Crane'",
        ),
        (lambda s: first_work(s).pop("tmax"), "'Intervention_1' has no `tmax`"),
        (lambda s: first_work(s).update(Delta=[1]), "its Delta has 1 entries"),
        (
            lambda s: s["Resources"]["Resource_1"]["max"].pop(),
            "max of the resource 'Resource_1' has 14 entries",
        ),
        (lambda s: s.update(Alpha=2), "Alpha has 2"),
        (lambda s: s.pop("T"), "has not given its `T`"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"p\.json, line \d+: .*{message}"):
        generated(tmp_path, change=change)


@pytest.fixture
def tiny_buffers(monkeypatch):
    monkeypatch.setattr(text, "_PIECE", 7)
    monkeypatch.setattr(json_stream, "_LOOKAHEAD", 5)


@pytest.mark.parametrize(
    "encode", [str.encode, lambda whole: whole.encode("utf-16"), lambda whole: gzip.compress(whole.encode())]
)
def test_streaming_does_not_depend_on_buffers_encodings_or_the_order_of_keys(tmp_path, tiny_buffers, encode):
    stored = json.loads(GRID.read_text())
    (tmp_path / "p.json").write_bytes(encode(json.dumps(stored, sort_keys=True, indent=30)))
    problem = Maintenance.read(tmp_path / "p.json")
    plan = problem.decode(np.arange(5))
    assert problem.check(plan).objectives["risk"] == pytest.approx(plain_scores(stored, plan["starts"])[0])


@pytest.mark.parametrize("first", ["1e2", "0.1234567891", '"7.5"', "-3", "1" + "0" * 14])
def test_a_risk_may_be_written_in_any_way_and_read_in_any_batches(tmp_path, monkeypatch, first):
    stored, _ = generated(tmp_path)
    first_work(stored)["risk"]["1"]["1"][0] = "here"
    (tmp_path / "p.json").write_text(json.dumps(stored).replace('"here"', first))
    whole = Maintenance.read(tmp_path / "p.json")
    monkeypatch.setattr(_risk_reader, "_CHARACTERS_AT_ONCE", 200)
    assert data_hash(whole) == data_hash(Maintenance.read(tmp_path / "p.json"))
    assert whole._instance.interventions[0].risks.values.at()[0] == float(first.strip('"'))


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ('{"1": [[1], [2]]}', "lists of numbers: .*array"),
        ('{"1": [1], "1": [2]}', "twice"),
        ('{"1": [1]}, "2": {}', "twice"),
        ('{"1": [null]}', "lists of numbers: .*null"),
        ('{"1": [1e99]}', "where a number"),
        ("[1]", "must be a JSON object"),
    ],
)
def test_a_fault_among_the_risks_is_named_with_its_line(tmp_path, period, message):
    stored = json.loads(GRID.read_text())
    first_work(stored)["risk"]["1"] = "here"
    (tmp_path / "p.json").write_text(json.dumps(stored, indent=1).replace('"here"', period))
    with pytest.raises(InputError, match=rf"p\.json, line \d+: .*{message}"):
        Maintenance.read(tmp_path / "p.json")


def test_broken_json_is_named_with_its_line(tmp_path, tiny_buffers):
    whole = json.dumps(json.loads(GRID.read_text()), indent=1)
    for end in range(1, len(whole), 97):
        for broken in (whole[:end], whole[:end] + "\x01" + whole[end:]):
            (tmp_path / "p.json").write_text(broken)
            with pytest.raises(InputError, match=rf"line {whole[:end].count(chr(10)) + 1}: .*JSON"):
                Maintenance.read(tmp_path / "p.json")


def test_the_published_solutions_score_as_listed(shared_data):
    folder = shared_data / "maintenance"
    with (shared_data / "reference.csv").open() as file:
        cases = [
            (row[1], row[1], float(row[3]))
            for row in csv.reader(file)
            if row[4].startswith("official checker")
        ]
    for instance, solution, risk in [*cases, ("example1", "output1", 4.5), ("example2", "output2", 6.0)]:
        words = (folder / "solutions" / f"{solution}.txt").read_text().split()
        verdict = Maintenance.read(folder / f"{instance}.json").check(
            {"starts": dict(zip(words[::2], map(int, words[1::2]), strict=True))}
        )
        assert verdict.feasible
        assert verdict.objectives["risk"] == pytest.approx(risk, abs=1e-9)
