"""Asset protection on generated instances: exact fronts, and hypervolumes beside the paper's methods."""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from jaxperm.problems.assets import normalised_hypervolumes

from experiments._machine import describe, solved, timed_command
from jaxperm import Result


def _generated(folder: Path, assets: int, seed: int) -> Path:
    """Every kind of disruption at once."""
    path, breakdowns = folder / f"fire-{assets}-{seed}.json", 1 if assets < 30 else 2
    disruption = "--breakdowns", breakdowns, "--shift", 0.5, "--closed-roads", 2
    timed_command("generate", "assets", "--assets", assets, *disruption, "--seed", seed, "--out", path)
    return path


def _run(path: Path, seconds: float, *options: Any) -> Result:
    return solved("assets", path, "--seconds", seconds, *options)


def _exact_fronts(paths: list[Path]) -> None:
    print("| Instance | Points | Proven | In seconds | The default has them in 30 s |\n" + "| --- " * 5 + "|")
    for path in paths:
        exact, ours = _run(path, 300, "--preset", "exact"), _run(path, 30)
        cells = (
            path.stem,
            len(exact.front),
            exact.optimal,
            round(exact.seconds),
            ours.front.tolist() == exact.front.tolist(),
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def _hypervolumes(paths: list[Path], folder: Path, reference_seconds: float) -> None:
    (plain := folder / "plain.toml").write_text("repair = false\n")
    print(
        "| Instance | default | without repair | paper | exact | Repair calls, improvements |\n"
        + "| --- " * 6
        + "|"
    )
    for path in paths:
        results = [_run(path, 60), _run(path, 60, "--config", plain)]
        # Each of these waits for one worker nearly all the time, so they take a core each.
        with ThreadPoolExecutor(2) as pool:
            runs = [
                pool.submit(_run, path, reference_seconds, "--preset", name) for name in ("paper", "exact")
            ]
        results += [run.result() for run in runs]
        volumes = " | ".join(
            f"{share:.2%}" for share in normalised_hypervolumes([one.front for one in results])
        )
        account = results[0].repair
        print(f"| {path.stem} | {volumes} | {account['calls']}, {account['improvements']} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["fronts", "hypervolumes"])
    parser.add_argument("--assets", type=int, nargs="+", help="one instance of each size")
    parser.add_argument("--files", type=Path, nargs="+", default=[], help="further instances")
    parser.add_argument("--reference-seconds", type=float, default=300)
    options = parser.parse_args()
    sizes = options.assets or ([10, 12, 15, 15, 15] * 2 if options.measure == "fronts" else [30, 40, 50, 60])
    print(describe("cvxpy", "highspy"), end="\n\n")
    with tempfile.TemporaryDirectory() as scratch:
        paths = [*options.files, *(_generated(Path(scratch), size, seed) for seed, size in enumerate(sizes))]
        if options.measure == "fronts":
            _exact_fronts(paths)
        else:
            _hypervolumes(paths, Path(scratch), options.reference_seconds)


if __name__ == "__main__":
    main()
