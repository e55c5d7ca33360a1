"""Joins the ends of lines that miss each other, or another line, by a little."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ._streets import Shape

# A gap of up to so many times the tolerance is pointed out.
_NEAR = 5

Points = Float[np.ndarray, "n d"]


class Joined(NamedTuple):
    shapes: list[Shape]
    moved: int
    """How many ends were joined."""
    near_misses: list[tuple[int, float]]
    """The lines that still end close to another, each with its gap in metres."""


def joined(shapes: list[Shape], in_metres: Points, tolerance: float) -> Joined:
    """`in_metres` has all points of all lines in turn, in a frame where straight distances are metres."""
    sizes = np.array(list(map(len, shapes)))
    points, owners = np.concatenate(shapes), np.repeat(np.arange(len(shapes)), sizes)
    ends = np.stack([np.cumsum(sizes) - sizes, np.cumsum(sizes) - 1], axis=1).ravel()
    chosen = _junctions(points, in_metres, ends, tolerance)
    moved = int((points[ends] != points[chosen]).any(axis=1).sum())
    points[ends], in_metres[ends] = points[chosen], in_metres[chosen]

    _, places, uses = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    loose = ends[uses[places[ends]] == 1]
    meetings, near_misses = defaultdict(list), []
    for end, start, share, gap in _nearest_segments(in_metres, owners, loose, _NEAR * tolerance):
        if gap <= tolerance:
            meetings[start].append((share, end))
        else:
            near_misses.append((int(owners[end]), gap))
    # The other line is led through the loose end.
    before = [start + 1 for start in sorted(meetings) for _ in meetings[start]]
    inserted = [end for start in sorted(meetings) for _, end in sorted(meetings[start])]
    points = np.insert(points, before, points[inserted], axis=0)
    owners = np.insert(owners, before, owners[before])
    return Joined(np.split(points, np.flatnonzero(np.diff(owners)) + 1), moved + len(inserted), near_misses)


def _junctions(
    points: Points, in_metres: Points, ends: Int[np.ndarray, "e"], tolerance: float
) -> Int[np.ndarray, "e"]:
    """For each end, the one that stands for all those near it: where most of them already meet."""
    _, firsts, places, uses = np.unique(
        points[ends], axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    pairs = KDTree(in_metres[ends[firsts]]).query_pairs(tolerance, output_type="ndarray")
    # Junctions that a very short street connects are apart on purpose.
    spans = np.linalg.norm(in_metres[ends[::2]] - in_metres[ends[1::2]], axis=1)
    connected = _groups(places.reshape(-1, 2)[spans <= tolerance], len(firsts))
    groups = _groups(pairs[connected[pairs[:, 0]] != connected[pairs[:, 1]]], len(firsts))
    order = np.lexsort((firsts, -uses, groups))
    leaders = order[np.unique(groups[order], return_index=True)[1]]
    return ends[firsts[leaders[groups[places]]]]


def _groups(pairs: Int[np.ndarray, "k 2"], size: int) -> Int[np.ndarray, "size"]:
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1])


def _nearest_segments(
    points: Points, owners: Int[np.ndarray, "n"], loose: Int[np.ndarray, "k"], reach: float
) -> list[tuple[int, int, float, float]]:
    """For each loose end within reach of another line: that segment's start, the share along it, the gap."""
    starts = np.flatnonzero(owners[1:] == owners[:-1])
    spans = points[starts + 1] - points[starts]
    radii = np.linalg.norm(spans, axis=1) / 2 + reach
    nearby = KDTree(points[loose]).query_ball_point(points[starts] + spans / 2, radii)
    segments = np.repeat(np.arange(len(starts)), list(map(len, nearby)))
    ends = loose[[one for own in nearby for one in own]]
    starts, spans = starts[segments], spans[segments]
    offsets = points[ends] - points[starts]
    shares = np.clip((offsets * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-12), 0, 1)
    gaps = np.linalg.norm(offsets - shares[:, None] * spans, axis=1)
    # A short stub is always near the street that it leaves.
    other_ends = np.where(owners[ends] == np.hstack([owners, -1])[ends + 1], ends + 1, ends - 1)
    leads_away = np.linalg.norm(points[other_ends] - points[starts] - shares[:, None] * spans, axis=1) > gaps
    found = np.flatnonzero((gaps <= reach) & (owners[starts] != owners[ends]) & leads_away)
    found = found[np.argsort(gaps[found], kind="stable")]
    found = found[np.unique(ends[found], return_index=True)[1]]
    return list(zip(*(one[found].tolist() for one in (ends, starts, shares, gaps)), strict=True))
