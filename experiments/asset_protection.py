"""Asset protection on generated instances: exact fronts, and hypervolumes beside the paper's methods."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from jaxperm.problems.assets import normalised_hypervolumes

from experiments._machine import describe, table_head, table_row, timed_command
from jaxperm import Result
from jaxperm._hardware._cores import usable_cores

_SIZES = {"fronts": [8, 9, 10, 10, 11, 11, 12, 12, 13, 15], "hypervolumes": [30, 40, 50, 60]}
_REFERENCES = {"fronts": (["exact"], 100), "hypervolumes": (["paper", "exact"], 300)}


def _generated(folder: Path, assets: int, seed: int) -> Path:
    """Every kind of disruption at once."""
    path, breakdowns = folder / f"fire-{assets}-{seed}.json", 1 if assets < 30 else 2
    disruption = "--breakdowns", breakdowns, "--shift", 0.5, "--closed-roads", 2
    if not path.exists():
        timed_command("generate", "assets", "--assets", assets, *disruption, "--seed", seed, "--out", path)
    return path


def _run(path: Path, label: str, seconds: float, *options: Any) -> Result:
    out = path.with_suffix(f".{label}-{seconds:g}.json")
    if not out.exists():
        timed_command("solve", "assets", path, "--seconds", seconds, *options, "--out", out)
    return Result.load(out)


def _exact_fronts(references: dict[Path, list[Result]]) -> None:
    table_head("Instance", "Points of `exact`", "Proven", "The default's front in 15 s")
    for path, (exact,) in references.items():
        ours = _run(path, "default", 15).front
        covers = all(
            ((ours[:, 0] >= value) & (ours[:, 1] <= changes)).any() for value, changes in exact.front
        )
        verdict = (
            "equal" if ours.tolist() == exact.front.tolist() else "better" if covers else "misses a point"
        )
        table_row(path.stem, len(exact.front), "yes" if exact.optimal else "no", verdict)


def _hypervolumes(references: dict[Path, list[Result]], folder: Path) -> None:
    (repaired := folder / "repaired.toml").write_text("[repair]\nseconds = 2\ntime_share = 0.1\n")
    table_head(
        "Instance", "`default`", "With `stretch-search`", "`paper`", "`exact`", "Repair calls, improvements"
    )
    for path, theirs in references.items():
        results = [_run(path, "default", 60), _run(path, "repaired", 60, "--config", repaired), *theirs]
        volumes = (f"{share:.2%}" for share in normalised_hypervolumes([one.front for one in results]))
        table_row(path.stem, *volumes, "{calls}, {improvements}".format(**results[1].repair))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=list(_SIZES))
    parser.add_argument("folder", type=Path, help="keeps instances and results; a rerun does what is missing")
    parser.add_argument("--assets", type=int, nargs="+", help="one instance of each size")
    parser.add_argument("--references-only", action="store_true")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    print(describe("cvxpy", "highspy"), end="\n\n")
    sizes, (presets, seconds) = options.assets or _SIZES[options.measure], _REFERENCES[options.measure]
    paths = [_generated(options.folder, size, seed) for seed, size in enumerate(sizes)]
    # Each of these waits for one worker nearly all the time, so they take a core each.
    with ThreadPoolExecutor(usable_cores()) as pool:
        runs = {
            path: [pool.submit(_run, path, name, seconds, "--preset", name) for name in presets]
            for path in paths
        }
    references = {path: [run.result() for run in own] for path, own in runs.items()}
    if options.references_only:
        return
    if options.measure == "fronts":
        _exact_fronts(references)
    else:
        _hypervolumes(references, options.folder)


if __name__ == "__main__":
    main()
