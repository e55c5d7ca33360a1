"""A study as users get it."""

from typing import Any

from jaxperm._study._results import StoredStudy


class StudyResult(StoredStudy):
    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv."""
        # SciPy's statistics take a while to load.
        from jaxperm._study._summary import summary_table

        return summary_table(self).records()
