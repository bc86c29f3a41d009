"""Rigid clusters of events, and the pairs that link two of them.

A cluster is named after one of its events. An event's place is its offset plus its cluster's anchor,
so a merge rewrites only the smaller cluster and the work grows as n log n.
"""

from typing import NamedTuple

import numpy as np

from solvers.compiled import Array, inlined, step, u64
from solvers.relocation.l1_fit import Change, added
from solvers.relocation.pairs import EventLinks


class Clusters(NamedTuple):
    labels: Array  # By event.
    following: Array  # By event: the next member of its cluster, round a ring.
    offsets: Array  # By event: east, north, depth in m and origin time in s, from the anchor.
    sizes: Array  # By cluster.
    anchors: Array
    centroids: Array  # Always the mean of the members' starting places.


def new_clusters(events: int) -> Clusters:
    labels, following, sizes = np.zeros((3, events), np.int32)
    return Clusters(labels, following, np.zeros((events, 4)), sizes, *np.zeros((2, events, 4)))


@inlined
def row_of(table: Array, row: int) -> Change:
    return table[u64(row), 0], table[u64(row), 1], table[u64(row), 2], table[u64(row), 3]


@inlined
def put_row(table: Array, row: int, values: Change) -> None:
    table[u64(row), 0], table[u64(row), 1], table[u64(row), 2], table[u64(row), 3] = values


@inlined
def place_of(clusters: Clusters, event: int) -> Change:
    return added(row_of(clusters.anchors, clusters.labels[u64(event)]), row_of(clusters.offsets, event), 1.0)


@inlined
def small_share(clusters: Clusters, small: int, large: int) -> float:
    return clusters.sizes[small] / (clusters.sizes[small] + clusters.sizes[large])


@inlined
def separation(clusters: Clusters, small: int, large: int) -> Change:
    return added(row_of(clusters.centroids, small), row_of(clusters.centroids, large), -1.0)


@step
def separate(clusters: Clusters, starts: Array) -> None:
    for event in range(len(starts)):
        clusters.labels[event] = event
        clusters.following[event] = event
        clusters.sizes[event] = 1
        put_row(clusters.offsets, event, (0.0, 0.0, 0.0, 0.0))
        put_row(clusters.anchors, event, row_of(starts, event))
        put_row(clusters.centroids, event, row_of(starts, event))


@step
def join(clusters: Clusters, small: int, large: int, shift: Change) -> None:
    """Move the small cluster by `shift` relative to the large one, about their common centroid."""
    share = small_share(clusters, small, large)
    anchor = added(row_of(clusters.anchors, large), shift, -share)
    apart = added(added(row_of(clusters.anchors, small), shift, 1 - share), anchor, -1.0)
    event = small
    for _ in range(clusters.sizes[small]):
        put_row(clusters.offsets, event, added(row_of(clusters.offsets, event), apart, 1.0))
        clusters.labels[event] = large
        event = clusters.following[event]
    put_row(clusters.anchors, large, anchor)
    put_row(
        clusters.centroids, large, added(row_of(clusters.centroids, large), separation(clusters, small, large), share)
    )
    clusters.following[small], clusters.following[large] = clusters.following[large], clusters.following[small]
    clusters.sizes[large] += clusters.sizes[small]


@step
def linking_pairs(clusters: Clusters, links: EventLinks, small: int, large: int, found: Array) -> int:
    """List the pairs between two clusters, looking only at the small one's. Returns how many."""
    count = 0
    event = small
    for _ in range(clusters.sizes[small]):
        for link in range(links.starts[event], links.starts[event + 1]):
            found[u64(count)] = links.pairs[u64(link)]
            count += clusters.labels[u64(links.partners[u64(link)])] == large
        event = clusters.following[event]
    return count
