"""Resampling the observations, and ranking the pairs by similarity."""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, step, u64
from solvers.relocation.pairs import Pairs
from solvers.streams import next_bits


class Ranking(NamedTuple):
    counts: Array  # By observation: how often the bootstrap drew it.
    keys: Array  # By pair: one more than its similarity, or 0 if none of it was drawn.
    order: Array  # The pairs, most similar first; ties by index.
    sums: Array
    spare: Array
    bins: Array


def new_ranking(pairs: Pairs) -> Ranking:
    observations = len(pairs.station_phases)
    count = len(pairs.first)
    return Ranking(
        np.ones(observations, np.uint8),
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros(observations + 1, np.int64),
        np.zeros(count, np.int32),
        np.zeros(256, np.int64),
    )


@step
def resample(counts: Array, stream: Array) -> None:
    """Draw as many observations as there are, with replacement; two from each 64 random bits."""
    size = u64(len(counts))
    low = u64(0xFFFFFFFF)
    for observation in range(len(counts)):
        counts[observation] = 0
    for _ in range(len(counts) // 2):
        bits = next_bits(stream)
        counts[(bits >> u64(32)) * size >> u64(32)] += 1
        counts[(bits & low) * size >> u64(32)] += 1
    if len(counts) % 2:
        counts[(next_bits(stream) & low) * size >> u64(32)] += 1


@step
def rank(pairs: Pairs, ranking: Ranking) -> None:
    running = 0
    most = 0
    for observation in range(len(ranking.counts)):  # Running sums of the score, with the count in the low bits.
        running += ranking.counts[observation] * ((pairs.scores[observation] << 24) + 1)
        ranking.sums[observation + 1] = running
    for pair in range(len(ranking.keys)):
        both = ranking.sums[u64(pairs.starts[pair + 1])] - ranking.sums[u64(pairs.starts[pair])]
        ranking.keys[pair] = (both >> 24) + (both != 0)
        ranking.order[pair] = pair
        most = max(most, ranking.keys[pair])
    shift = 0
    while most >> shift:
        _sort_by_byte(ranking, ranking.order, ranking.spare, shift)
        _sort_by_byte(ranking, ranking.spare, ranking.order, shift + 8)
        shift += 16


@step
def _sort_by_byte(ranking: Ranking, source: Array, target: Array, shift: int) -> None:
    """One stable pass of a radix sort, largest first."""
    bins = ranking.bins
    keys = ranking.keys
    before = 0
    for digit in range(256):
        bins[digit] = 0
    for key in keys:
        bins[u64(key >> shift & 255)] += 1
    for digit in range(255, -1, -1):
        bins[digit], before = before, before + bins[digit]
    for pair in source:
        digit = u64(keys[u64(pair)] >> shift & 255)
        target[u64(bins[digit])] = pair
        bins[digit] += 1
