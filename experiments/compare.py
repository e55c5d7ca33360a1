"""Compares the working tree with a commit on one case of each problem: quality, speed and start-up.

python -m experiments.compare COMMIT [CASE ...]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from scipy import stats

from experiments._machine import describe, table_head, table_row
from jaxperm import hypervolume

ROOT = Path(__file__).parents[1]


class Case(NamedTuple):
    generate: str
    """The arguments of `jaxperm generate`."""
    moves: int
    options: dict[str, Any] = {}


CASES = {
    "carp": Case("--vertices 120", 2**17),
    "cvrp": Case("--customers 300", 2**18),
    "evrp": Case("--customers 100", 2**17),
    "firefighter": Case(
        "--vertices 500 --edge-probability 0.01 --fires 3 --values 0", 2**17, {"firefighters": 5}
    ),
    "maintenance": Case("--interventions 50 --periods 50 --slack 0.2", 2**22),
    "assets": Case("--assets 50", 2**17),
    "evacuation": Case("--fleets 20 --municipalities 100", 2**25),
}


def installed(commit: str | None, folder: Path) -> Path:
    """Without its dependencies, so that both sides use those of this environment."""
    source = folder / "source"
    source.mkdir(parents=True)
    files = "git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c"
    archive = ["git", "archive", commit] if commit else ["sh", "-c", files]
    packed = subprocess.run(archive, cwd=ROOT, capture_output=True)
    if packed.returncode:
        raise SystemExit(f"{commit or ROOT}: {packed.stderr.decode().strip()}")
    subprocess.run(["tar", "-x", "-C", source], input=packed.stdout, check=True)
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        folder / "site",
        source,
    ]
    subprocess.run(list(map(str, pip)), check=True, capture_output=True)
    return folder


def measured(side: Path, request: dict[str, Any], core: int) -> Any:
    places = {"PYTHONPATH": side / "site", "JAXPERM_CACHE_DIR": side / f"cache-{request['name']}"}
    environment = os.environ | {name: str(path) for name, path in places.items()}
    script = [sys.executable, "-P", str(ROOT / "experiments" / "_compared_runs.py")]
    done = subprocess.run(
        [*script, json.dumps(request | {"core": core})], env=environment, capture_output=True
    )
    if done.returncode:
        raise SystemExit(f"{request['name']} failed in {side.name}:\n{done.stderr.decode()}")
    return json.loads(done.stdout.splitlines()[-1])


def qualities(runs: list[dict[str, Any]]) -> list[float]:
    """Larger is better. For a front, its hypervolume up to a tenth beyond the worst point of either side."""
    columns = list(zip(*(point for run in runs for point in run["front"]), strict=True))
    if len(columns) == 1:
        return [-run["front"][0][0] for run in runs]
    corner = [max(column) + max(map(abs, column)) / 10 + 1e-9 for column in columns]
    return [hypervolume(run["front"], corner, "min") for run in runs]


def compare(name: str, sides: list[Path], seeds: int, scratch: Path) -> None:
    case, file = CASES[name], scratch / f"{name}.{'in' if name == 'firefighter' else 'json'}"
    file = file.with_suffix({"carp": ".dat", "cvrp": ".vrp", "evrp": ".evrp"}.get(name, file.suffix))
    if _quietly(["generate", name, *case.generate.split(), "--out", str(file)]):
        raise SystemExit(f"no instance of {name} could be generated")
    request = {"name": name, "file": str(file), "moves": case.moves, "options": case.options}
    cores, rounds = sorted(os.sched_getaffinity(0))[:2], []
    # The first round finds an empty cache and the second a full one. The sides trade cores in between.
    with ThreadPoolExecutor(len(cores)) as pool:
        for turn in range(2):
            own = request | {"seeds": list(range(turn, seeds, 2))}
            places = [cores[(at + turn) % len(cores)] for at in range(2)]
            rounds.append(list(pool.map(measured, sides, [own] * 2, places)))
    old, new = ([run for both in rounds for run in both[side]["runs"]] for side in range(2))
    values = qualities(old + new)
    before, after = values[: len(old)], values[len(old) :]
    gain = 100 * (statistics.fmean(after) - statistics.fmean(before)) / abs(statistics.fmean(before))
    error = 100 * (stats.sem(before) ** 2 + stats.sem(after) ** 2) ** 0.5 / abs(statistics.fmean(before))
    rates = [statistics.median(run["moves"] / run["seconds"] for run in runs) for runs in (old, new)]
    starts = (" → ".join(f"{side['start_up']:.1f}" for side in both) for both in rounds)
    infeasible = " → ".join(str(sum(not run["feasible"] for run in runs)) for runs in (old, new))
    speed = f"{rates[0]:,.0f} → {rates[1]:,.0f} ({rates[1] / rates[0]:.2f})"
    table_row(name, f"{gain:+.2f}% ± {2 * error:.2f}", infeasible, speed, *starts)


def _quietly(arguments: list[str]) -> int:
    return subprocess.run([sys.executable, "-m", "jaxperm", *arguments], stdout=subprocess.DEVNULL).returncode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES) or options.seeds < 2:
        parser.error("there must be at least two seeds" if unknown is True else f"unknown cases: {unknown}")
    print(f"{options.commit} → working tree, a core each, {options.seeds} seeds. {describe()}\n")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sides = [installed(options.commit, scratch / "commit"), installed(None, scratch / "tree")]
        names = (
            "Gain in quality, ± two standard errors",
            "Infeasible",
            "Moves/s",
            "Cold start, s",
            "Warm start, s",
        )
        table_head("Case", *names)
        for name in options.cases or CASES:
            compare(name, sides, options.seeds, scratch)


if __name__ == "__main__":
    main()
