"""What a study file asks for, checked as far as is possible without reading an instance."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxperm._files.documents import require_format
from jaxperm._files.toml import read_toml, table_of
from jaxperm._study._groups import SHARED_BY_GROUPS, Group, groups_in, seed_list
from jaxperm._study._settings import merged
from jaxperm._study._variants import SHARED_BY_VARIANTS, Variant, variants_in
from jaxperm._support._errors import InputError, located, require_choice
from jaxperm._support._types import AnyPath

FORMAT = 1
_OWN = ("title", "seeds", "baseline", "analysis", "instances", "configurations", "tune")
_TUNE_KEYS = ("trials", "at_once", "algorithm", "repair")
_KEYS = (*_OWN, *SHARED_BY_GROUPS, *SHARED_BY_VARIANTS)


@dataclass(frozen=True)
class Definition:
    origin: str
    """The file, for messages."""
    folder: Path
    title: str
    groups: list[Group]
    variants: list[Variant]
    seeds: list[int]
    has_seeds: bool
    """Whether the study gives them."""
    baseline: str | None
    analysis: Any
    tune: dict[str, Any]


def defined(study: AnyPath | Mapping[str, Any], data: AnyPath | None, size: str | None) -> Definition:
    if isinstance(study, Mapping):
        origin, folder, title, stored = "the study", Path(), "Study", dict(study)
    else:
        path = Path(study)
        origin, folder, title, stored = str(path), path.parent, path.stem, read_toml(path)
    require_format(origin, stored.pop("format", FORMAT), FORMAT)
    if data is not None and not Path(data).is_dir():
        raise InputError(f"{data}: there is no such folder of instances")
    with located(origin):
        sizes = table_of("`sizes`", table_of("the study", stored, (*_KEYS, "sizes")).get("sizes", {}))
        for name, changes in sizes.items():
            table_of(f"[sizes.{name}]", changes, _KEYS)
        if size is not None:
            require_choice("size", size, sizes)
    _require_known_settings(stored, sizes, origin, folder)
    stored = merged(stored, sizes.get(size or "", {}))
    with located(origin):
        tune = table_of("[tune]", stored.get("tune", {}), _TUNE_KEYS)
        seeds = seed_list(stored.get("seeds", 1))
    groups = groups_in(stored, origin, folder, folder if data is None else Path(data))
    variants = variants_in(stored, origin, folder, list(dict.fromkeys(group.name for group in groups)))
    if (baseline := stored.get("baseline")) is not None:
        with located(f"{origin}, baseline"):
            require_choice("configuration", baseline, [variant.name for variant in variants])
    title = str(stored.get("title", title)) + (f" ({size})" if size else "")
    analysis = stored.get("analysis")
    return Definition(
        origin, folder, title, groups, variants, seeds, "seeds" in stored, baseline, analysis, tune
    )


def _require_known_settings(stored: dict[str, Any], sizes: dict[str, Any], origin: str, folder: Path) -> None:
    """Of every size, so that a slip in the full one shows in the quick trial."""
    for name, changes in {"": {}, **sizes}.items():
        study = merged(stored, changes)
        variants_in(study, f"{origin}, size {name}" if name else origin, folder, None)
