"""The `[configurations]` of a study, with every `vary` spelt out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxperm._files.toml import table_of
from jaxperm._running._configuration import Configuration, configuration_of, stored_settings
from jaxperm._study._groups import seed_list
from jaxperm._study._hardware import Hardware
from jaxperm._study._settings import combinations, described_values, merged, nested, word
from jaxperm._support._errors import InputError, located, require_choice

_SETTINGS = ("preset", "batching", "objectives", "ranked", "algorithm", "stop", "repair")
SHARED_BY_VARIANTS = (*_SETTINGS, *Hardware._fields)
_KEYS = (*SHARED_BY_VARIANTS, "file", "instances", "seeds", "vary")


@dataclass(frozen=True)
class Variant:
    name: str
    settings: dict[str, Any]
    """As a configuration file would hold them."""
    configuration: Configuration
    groups: list[str]
    seeds: list[int] | None
    """In place of the study's."""
    hardware: Hardware
    family: str
    """The name of the table that it comes from."""
    varied: dict[str, Any]
    """The values that it has from that table's `vary`."""

    def changed(self, name: str, changes: dict[str, Any], place: str) -> "Variant":
        settings = merged(self.settings, changes)
        return replace(self, name=name, settings=settings, configuration=configuration_of(settings, place))


def variants_in(study: dict[str, Any], origin: str, folder: Path, groups: list[str] | None) -> list[Variant]:
    """Without `groups`, any may be named."""
    shared = {key: study[key] for key in SHARED_BY_VARIANTS if key in study}
    _parted(shared, origin)
    given = study.get("configurations", {str(shared.get("preset", "default")): {}})
    if isinstance(given, list | tuple):
        given = {str(preset): {"preset": preset} for preset in given}
    with located(origin):
        entries = table_of("`configurations`", given)
    variants = [
        variant
        for name, entry in entries.items()
        for variant in _spelt_out(
            str(name), entry, shared, f"{origin}, [configurations.{name}]", folder, groups
        )
    ]
    names = [variant.name for variant in variants]
    if not names or len(set(names)) < len(names):
        raise InputError(f"{origin}: there must be at least one configuration, and no two of one name")
    return variants


def _spelt_out(
    name: str, entry: Any, shared: dict[str, Any], place: str, folder: Path, groups: list[str] | None
) -> Iterator[Variant]:
    with located(place):
        own = table_of("a configuration", entry)
        varied, chosen = combinations(own.pop("vary", {})), own.pop("instances", groups or [])
        chosen = list(chosen) if isinstance(chosen, list | tuple) else [chosen]
        for group in chosen:
            require_choice("group of instances", group, list(map(str, chosen)) if groups is None else groups)
        seeds = seed_list(own.pop("seeds")) if "seeds" in own else None
        stored = stored_settings(folder / str(own.pop("file"))) if "file" in own else {}
    # A file's seed and limits give way to the study's, or the configurations could not be compared.
    stored = {key: value for key, value in stored.items() if key not in {"seed", *({"stop"} & set(shared))}}
    for combination in varied:
        changes = merged(own, nested(combination))
        given = merged(merged(shared, stored), changes)
        if "stop" in changes:
            given["stop"] = changes["stop"]
        settings, configuration, hardware = _parted(given, place)
        label = " ".join([name, *map(word, combination.values())])
        yield Variant(
            label, settings, configuration, chosen, seeds, hardware, name, described_values(combination)
        )


def _parted(given: dict[str, Any], place: str) -> tuple[dict[str, Any], Configuration, Hardware]:
    """A configuration file says nothing of the hardware."""
    with located(place):
        hardware = Hardware.given(given)
    settings = {key: value for key, value in given.items() if key not in Hardware._fields}
    return settings, configuration_of(settings, place, _KEYS), hardware
