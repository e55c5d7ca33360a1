"""Whether configurations differ by more than chance. Runs with nothing feasible tie for last place."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations, count
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import stats

from jaxperm._study._results import StoredStudy
from jaxperm._study._summary import measured
from jaxperm._study._tables import Table

_LEVEL, _MOST_COUNTED = 0.05, 100
_VERDICT = ["p", "corrected_p", "better"]
_NOTE = f"Holm's correction covers the whole table. One is called better below a corrected p of {_LEVEL}."
Ranks = dict[str, Float[np.ndarray, "runs"]]


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return list(np.minimum(corrected, 1).tolist())


def signed_rank_p(differences: ArrayLike, alternative: str = "two-sided") -> float:
    """Wilcoxon's test, for "two-sided" or "greater". Rounded, so that equal differences tie."""
    values = np.round(np.asarray(differences, float), 12)
    if len(values := values[values != 0]) > _MOST_COUNTED:
        return float(stats.wilcoxon(values, alternative=alternative).pvalue)
    # With ties, SciPy tries every choice of signs in turn, which takes seconds. This counts their sums.
    ranks, chances = (2 * stats.rankdata(np.abs(values))).astype(int), np.ones(1)
    for rank in ranks:
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    observed = ranks[values > 0].sum()
    above, below = chances[observed:].sum(), chances[: observed + 1].sum()
    return float(min(1, above if alternative == "greater" else 2 * min(above, below)))


def rank_tables(study: StoredStudy) -> list[Table]:
    ranks = {}
    for measures, by_configuration in measured(study):
        losses = [[measures.loss(run) for run in runs] for runs in by_configuration.values()]
        parts = np.split(stats.rankdata(np.concatenate(losses)), np.cumsum(list(map(len, losses)))[:-1])
        ranks[measures.instance.name] = dict(zip(by_configuration, parts, strict=True))
    return [_mean_ranks(ranks), _across_instances(ranks, study.baseline), _on_each(ranks, study.baseline)]


def shortages(study: StoredStudy) -> list[str]:
    """A sentence for each kind of test that could not be significant, however the runs had ended."""
    sentences = []
    compared = [(own, *pair) for own in study.by_instance.values() for pair in _pairs(own, study.baseline)]
    if not compared:
        return []
    sizes = [(len(own[one]), len(own[other])) for own, one, other in compared]
    tests = sum(min(size) > 1 for size in sizes) or len(sizes)
    if tests * min(_least_p(*size) if min(size) > 1 else 1 for size in sizes) >= _LEVEL:
        seeds = next(seeds for seeds in count(2) if len(sizes) * _least_p(seeds, seeds) < _LEVEL)
        sentences.append(
            f"There are too few runs for any test on an instance to be significant. That takes {seeds} seeds."
        )
    shared = Counter((one, other) for _, one, other in compared)
    instances = next(number for number in count(2) if len(shared) * 2 / 2**number < _LEVEL)
    if max(shared.values()) < instances:
        sentences.append(
            f"There are too few instances for any test across them to be significant. That takes {instances}."
        )
    return sentences


def _least_p(runs: int, other_runs: int) -> float:
    """The chance that all runs of one side beat all of the other."""
    return 2 / math.comb(runs + other_runs, runs)


def _pairs(names: Iterable[str], baseline: str | None) -> list[tuple[str, str]]:
    pairs = list(combinations(names, 2))
    return [pair for pair in pairs if baseline in pair] or pairs


def _judged(title: str, columns: list[str], tests: list[tuple[list[Any], float, str]], method: str) -> Table:
    """Each test has its cells, its p and the configuration that leads."""
    corrected = holm([p for _, p, _ in tests])
    rows = [
        [*cells, p, stricter, leader if stricter < _LEVEL else None]
        for (cells, p, leader), stricter in zip(tests, corrected, strict=True)
    ]
    return Table(title, [*columns, *_VERDICT], rows, f"{method} {_NOTE}")


def _on_each(ranks: dict[str, Ranks], baseline: str | None) -> Table:
    tests = []
    for instance, own in ranks.items():
        for one, other in _pairs((name for name in own if len(own[name]) > 1), baseline):
            are_alike = np.ptp(np.concatenate([own[one], own[other]])) == 0
            wins = np.mean(np.sign(own[other][None] - own[one][:, None])).item() / 2 + 0.5
            p = 1.0 if are_alike else float(stats.mannwhitneyu(own[one], own[other]).pvalue)
            # With ties, SciPy approximates, and can give less than so few runs allow.
            p = max(p, _least_p(len(own[one]), len(own[other])))
            tests.append(([instance, one, other, 100 * wins], p, one if wins > 0.5 else other))
    method = "Mann and Whitney's U test over the seeds, with the share of pairs of runs that the first wins."
    return _judged("Tests on each instance", ["instance", "first", "second", "wins_percent"], tests, method)


def _across_instances(ranks: dict[str, Ranks], baseline: str | None) -> Table:
    leads = defaultdict(list)
    for own in ranks.values():
        for one, other in _pairs(own, baseline):
            leads[one, other].append((own[other].mean() - own[one].mean()) / sum(map(len, own.values())))
    tests = []
    for (one, other), lead in leads.items():
        if len(lead) > 1:
            signs, weights = np.sign(lead), stats.rankdata(np.abs(lead))
            counts = [int((signs == sign).sum()) for sign in (1, 0, -1)]
            tests.append(([one, other, *counts], signed_rank_p(lead), one if signs @ weights > 0 else other))
    method = "Wilcoxon's signed-rank test over the instances, on the mean rank of each one's runs."
    return _judged("Tests across instances", ["first", "second", "wins", "ties", "losses"], tests, method)


def _mean_ranks(ranks: dict[str, Ranks]) -> Table:
    """Instances that have the same configurations form a block."""
    blocks = defaultdict(list)
    for own in ranks.values():
        blocks[tuple(own)].append(stats.rankdata([places.mean() for places in own.values()]))
    rows = []
    for names, table in blocks.items():
        is_testable = len(names) > 2 and len(table) > 1 and np.ptp(table) > 0
        p = float(stats.friedmanchisquare(*np.transpose(table)).pvalue) if is_testable else None
        means = sorted(zip(np.mean(table, axis=0).tolist(), names, strict=True), key=lambda pair: pair[0])
        rows += [[name, len(table), mean, p] for mean, name in means if len(names) > 1]
    note = "By the objective, or with several by the hypervolume. 1 is best."
    return Table("Mean ranks", ["configuration", "instances", "mean_rank", "friedman_p"], rows, note)
