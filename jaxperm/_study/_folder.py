"""Where a study keeps its runs, its generated instances, and the list that ties them together."""

import contextlib
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from jaxperm._files.documents import document_text, read_json, require_format
from jaxperm._files.writing import require_writable, unwritable, write_text
from jaxperm._model._result import Result
from jaxperm._study._keys import OWN_CODE
from jaxperm._support._errors import InputError, NewerFormatError

FORMAT = 1
_INDEX = "study.json"


def holds_study(path: Path) -> bool:
    return (path / _INDEX).exists() and (path / "runs").is_dir()


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.instances, self._runs = path, path / "instances", path / "runs"
        self.index_file = path / _INDEX
        self._known: set[str] = set()

    def open(self) -> None:
        """Refuses a folder that holds anything else, as the tables would overwrite files of their names."""
        try:
            held = set(self.path.glob("[!.]*"))
            if self.index_file in held:
                self.index()
            elif held not in (set(), {self._runs}, {self._runs, self.instances}):
                raise InputError(f"{self.path}: this folder is not empty, and holds no study. Choose another")
            self._runs.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(self.path, error) from error
        require_writable(self.run_file("any"))

    def run_file(self, key: str) -> Path:
        return self._runs / f"{key}.json"

    def has(self, key: str) -> bool:
        if key not in self._known and self.run_file(key).exists():
            try:
                Result.load(self.run_file(key))
                self._known.add(key)
            except NewerFormatError:
                raise
            except InputError as error:
                warnings.warn(f"{error}. That run is done again", stacklevel=2)
        return key in self._known

    def warn_of_untrusted_runs(self, problems: Collection[str]) -> None:
        """Only until the first run of the user's code is stored under a name that covers that code."""
        if not problems or any(self._runs.glob(f"{OWN_CODE}*.json")):
            return
        for path in sorted(self._runs.glob("*.json")):
            with contextlib.suppress(InputError):
                stored = Result.load(path)
                if stored.problem in problems and "bits" not in stored.device:
                    warnings.warn(
                        f"{self.path}: an earlier jaxperm stored runs of {stored.problem!r} without knowing "
                        "all that your code computes. Those that use it are done again, and their files stay",
                        stacklevel=2,
                    )
                    return

    def store(self, key: str, text: str) -> None:
        write_text(self.run_file(key), text)
        self._known.add(key)

    def index(self) -> dict[str, Any]:
        path = self.index_file
        if not isinstance(stored := read_json(path), dict):
            raise InputError(f"{path}: expected a JSON object, with `format` and `runs`")
        require_format(path, stored.get("format"), FORMAT)
        return stored

    def write_index(self, facts: dict[str, Any]) -> None:
        write_text(self.index_file, document_text({"format": FORMAT, **facts}))
