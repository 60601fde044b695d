"""Selects the smallest of many distances, in order, without sorting them all."""

from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .jit import step
from .memory import per_thread, scratch
from .simd import (
    LANES,
    NATIVE,
    WIDE,
    at,
    bits,
    like,
    load,
    load_native,
    load_wide,
    lowest_bit,
    maximum,
    minimum,
    store,
    where,
)

LARGEST = np.float32(3e38)
# This many distances are left out after each round of the buckets. Otherwise a bucket could be one
# column of the window, and the nearest patches along an upright edge would fall into only a few.
_SKIPPED = 5


class Work(NamedTuple):
    distances: Array  # The caller writes every candidate's distance here.
    values: Array  # These are the distances of the short list, from which the nearest are chosen.
    ranks: Array
    places: Array  # Each of `values` came from this place in `distances`.
    masks: Array  # A mask has a bit for each of `WIDE` distances, set if it is on the short list.
    starts: Array  # Each mask begins at this place in `distances`.
    nearest: Array  # These are the short list's places, nearest first.


@per_thread
def make_work(room: int) -> Work:
    distances, values, ranks = (scratch((room,), np.float32) for _ in range(3))
    places, masks, starts, nearest = np.zeros((4, room), np.int64)
    return Work(distances, values, ranks, places, masks, starts, nearest)


@step
def _rank(values: Array, count: int, ranks: Array) -> None:
    """For each of the first `count` values, count how many of them are smaller."""
    for start in range(0, count, 4 * NATIVE):
        a, b = load_native(values, start), load_native(values, start + NATIVE)
        c, d = load_native(values, start + 2 * NATIVE), load_native(values, start + 3 * NATIVE)
        p = q = r = s = like(a, 0)
        one = like(a, 1)
        for i in range(count):
            value = like(a, at(values, i))
            p, q = p + where(a > value, one, 0), q + where(b > value, one, 0)
            r, s = r + where(c > value, one, 0), s + where(d > value, one, 0)
        for k, counts in enumerate((p, q, r, s)):
            store(ranks, start + k * NATIVE, counts)


@step
def _bound(distances: Array, count: int, size: int, values: Array, ranks: Array) -> float:
    """Return a distance within which at least `size` candidates lie, and few more.

    It is taken from the minima of buckets, which is much faster than sorting.
    """
    buckets = (2 * size + WIDE - 1) // WIDE * WIDE
    for bucket in range(0, buckets, WIDE):
        least = like(load_wide(distances, 0), LARGEST)
        for start in range(bucket, count - WIDE + 1, buckets + _SKIPPED):
            least = minimum(load_wide(distances, start), least)
        store(values, bucket, least)
    _rank(values, buckets, ranks)
    highest = like(load(values, 0), -np.inf)
    for start in range(0, buckets, LANES):
        minima = load(values, start)
        highest = where(load(ranks, start) < size, maximum(minima, highest), highest)
    store(values, 0, highest)
    bound = values[0]
    for lane in range(1, LANES):
        bound = max(bound, values[lane])
    return bound  # type: ignore[no-any-return]


@step
def _list_below(work: Work, count: int, bound: float) -> int:
    """Put the distances below `bound` on the short list, and return their number.

    No branch depends on a distance, because the processor could not predict it.
    """
    distances, values, places = work.distances, work.values, work.places
    masks, starts = work.masks, work.starts
    runs = 0
    for start in range(0, count, WIDE):
        below = 0
        for part in range(0, WIDE, LANES):
            below |= bits(load(distances, start + part) < bound) << part
        masks[np.uint64(runs)], starts[np.uint64(runs)] = below, start
        runs += below != 0
    listed, run, below = np.uint64(0), np.uint64(0), masks[0]
    while np.int64(run) < runs:
        place = starts[run] + lowest_bit(below)
        values[listed], places[listed] = at(distances, place), place
        listed += np.uint64(1)
        below &= below - 1
        is_done, following = below == 0, masks[run + np.uint64(1)]
        below |= following & -np.int64(is_done)
        run += np.uint64(is_done)
    return int(np.int64(listed))


@step
def select_nearest(work: Work, count: int, size: int) -> None:
    """Begin `work.nearest` with the places of the `size` smallest of `count` distances.

    They are in order, and ties go to the earlier place.
    """
    distances, values, ranks, places = work.distances, work.values, work.ranks, work.places
    bound = _bound(distances, count, size, values, ranks)
    listed = _list_below(work, count, bound)
    place = 0
    while listed < size:
        if distances[place] == bound:
            values[listed], places[listed] = bound, place
            listed += 1
        place += 1
    _rank(values, listed, ranks)
    nearest = work.nearest
    for slot in range(listed):
        nearest[slot] = -1
    for i in range(listed):
        slot = int(ranks[i])
        while nearest[slot] >= 0:  # Equal distances have one rank.
            slot += 1
        nearest[slot] = places[i]
