"""Where an instance or one of its tables comes from: text, a workbook, a folder or a data frame."""

import warnings
from collections.abc import Collection
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

from jaxperm._files.cells import frame_rows, is_frame
from jaxperm._files.delimited import delimited_rows
from jaxperm._files.ignored import report_ignored
from jaxperm._files.inputs import remember_input
from jaxperm._files.tables import LONGEST_TITLE, Table, known_headings, squared
from jaxperm._files.text import content_lines, ending_of, plain_name, read_text
from jaxperm._files.workbooks import is_workbook, read_sheets
from jaxperm._support._errors import InputError, Note

_TABLE_ENDINGS = (".csv", ".csv.gz", ".xlsx")


class Source:
    """As a context manager, it names at the end the sheets that were left unread."""

    def __init__(self, given: Any, role: str, within: "Source | None" = None) -> None:
        """`role` is what the table holds, such as "assets". Its sheet or its file is named so."""
        self._role, self._frame = role, given if is_frame(given) else None
        if self._frame is None and not isinstance(given, str | PathLike):
            raise InputError(f"the {role} must be a path or a data frame, not {type(given).__name__}")
        self.path = Path() if self._frame is not None else Path(given)
        self.name = f"the data frame of {role}" if self._frame is not None else str(self.path)
        self.ending = ending_of(self.path)
        remember_input(self.path)
        # The workbooks that are open, and the sheets taken from them, are shared with the other tables.
        self._books: dict[Path, dict[str, Table | InputError]] = within._books if within else {}
        self._taken: set[tuple[Path, str]] = within._taken if within else set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        for path, sheets in self._books.items() if failure is None else ():
            report_ignored(str(path), "sheet", [name for name in sheets if (path, name) not in self._taken])

    @cached_property
    def text(self) -> str | None:
        """None for a workbook or a data frame."""
        return None if self._frame is not None or is_workbook(self.path) else read_text(self.path)

    @cached_property
    def lines(self) -> list[tuple[int, str]]:
        return [] if self.text is None else content_lines(self.path, self.text)

    @property
    def is_folder(self) -> bool:
        return self._frame is None and self.path.is_dir()

    @property
    def main(self) -> "Source":
        """The table itself, or in a folder the one that is named after its role."""
        return self.companion(self._role, None) if self.is_folder else self

    def table(self, headings: Collection[str]) -> Table:
        """`headings` are plain names that the header may have."""
        return squared(self.rows(headings), headings)

    def rows(
        self, headings: Collection[str], spaces_separate: bool = False, has_row_labels: bool = False
    ) -> Table:
        """As they stand, with any title, and of any lengths."""
        if self._frame is not None:
            return frame_rows(self._frame, self.name, has_row_labels)
        if self.text is not None:
            return delimited_rows(self.path, self.text, headings, spaces_separate)
        title = self._sheet_for(self._role) or self._likeliest_sheet(headings)
        self._taken.add((self.path, title))
        if isinstance(sheet := self._sheets[title], InputError):
            raise sheet
        return sheet

    def companion(self, role: str, given: Any) -> "Source":
        """Another table of the instance: as given, or else the sheet or the file nearby of that name."""
        if (found := self.companion_if_any(role, given)) is not None:
            return found
        if self._frame is not None:
            raise InputError(f"with a data frame of {self._role}, pass the table `{role}` too")
        if not self.is_folder and self.text is None:
            raise InputError(f"{self.path}: there is no sheet {role!r}, nor a file {role}.csv beside it")
        return Source((self.path if self.is_folder else self.path.parent) / f"{role}.csv", role, self)

    def companion_if_any(self, role: str, given: Any, looks_nearby: bool = True) -> "Source | None":
        if given is not None and not (isinstance(given, str) and not given):
            return Source(given, role, self)
        if self._frame is not None:
            return None
        if not self.is_folder and self.text is None and self._sheet_for(role):
            return Source(self.path, role, self)
        folder = self.path if self.is_folder else self.path.parent
        nearby = sorted(folder.glob("*"), key=lambda one: (one.name != f"{role}.csv", one)) * looks_nearby
        found = [one for ending in _TABLE_ENDINGS for one in nearby if one.name.lower() == role + ending]
        # Beside a workbook, another workbook is more likely to belong to it than an old export.
        found.sort(key=lambda one: (ending_of(one) == ".xlsx") != (self.ending == ".xlsx"))
        if len({ending_of(one) for one in found}) > 1:
            warnings.warn(f"{found[0]} is read, and {found[-1].name} beside it is not", Note, stacklevel=2)
        return Source(found[0], role, self) if found else None

    @property
    def _sheets(self) -> dict[str, Table | InputError]:
        if self.path not in self._books:
            self._books[self.path] = read_sheets(self.path)
        return self._books[self.path]

    def _sheet_for(self, role: str) -> str | None:
        names = role, role.removesuffix("s"), f"{role}_times"
        return next((title for title in self._sheets if plain_name(title) in names), None)

    def _likeliest_sheet(self, headings: Collection[str]) -> str:
        def evidence(title: str) -> tuple[bool, int]:
            sheet = self._sheets[title]
            if isinstance(sheet, InputError):
                return (self.path, title) not in self._taken, 1
            known = max(known_headings(row.cells, headings) for row in sheet.rows[: LONGEST_TITLE + 1])
            return (self.path, title) not in self._taken, known

        if not self._sheets:
            raise InputError(f"{self.path}: the workbook is empty")
        return max(self._sheets, key=evidence)
