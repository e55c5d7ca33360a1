"""The public instances of the benchmarks: where each comes from, and the values to compare with."""

import csv
import hashlib
from pathlib import Path
from typing import NamedTuple


class File(NamedTuple):
    name: str
    authors: str
    repository: str
    """On GitHub."""
    size: int
    sha256: str

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256

    def within(self, folder: Path) -> Path | None:
        """At any depth."""
        return next((path for path in folder.rglob(self.name) if self.matches(path.read_bytes())), None)


class Case(NamedTuple):
    table: str
    model: str
    """A built-in problem, or a class in `experiments.models`."""
    file: str
    arguments: list[str]
    seconds: float
    reference: float

    @property
    def name(self) -> str:
        return Path(self.file).stem

    def path(self, folder: Path) -> Path:
        (listed,) = (file for file in files() if file.name == self.file)
        if (path := listed.within(folder)) is None:
            raise SystemExit(f"{folder} lacks {self.file}. Run python -m experiments.fetch {folder}")
        return path


def _rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(Path(__file__).with_name(name).read_text(encoding="utf-8").splitlines()))


def files() -> list[File]:
    return [
        File(row["name"], row["authors"], row["repository"], int(row["size"]), row["sha256"])
        for row in _rows("files.csv")
    ]


def cases(table: str | None = None, names: list[str] | None = None) -> list[Case]:
    """Those of a table, whose model or file has one of the `names` in it."""
    return [
        Case(
            row["table"],
            row["model"],
            row["file"],
            row["arguments"].split(),
            float(row["seconds"]),
            float(row["reference"] or "nan"),
        )
        for row in _rows("cases.csv")
        if table in (None, row["table"])
        and any(name in f"{row['model']} {row['file']}" for name in names or [""])
    ]
