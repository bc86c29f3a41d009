"""The events of a large catalogue from which the Earth is learned."""

import numpy as np

from solvers.compiled import Array
from solvers.location.locate import Picks

_CELL_SHARE = 0.1  # Of the typical ray's length: sources this close send their rays through the same rock.


def chosen_events(picks: Picks, places_m: Array, ray_m: float, most_events: int, most_picks: int) -> Array:
    """Those whose rays add most to what better picked events give.

    The n-th ray from one cell of sources to one station phase counts 1 / n. So the only event in its corner, or at a
    temporary station, comes before the thousandth of a swarm. The order of the rows decides only between twins.
    """
    counts = np.diff(picks.starts)
    events = picks.events
    places_m = np.nan_to_num(places_m)
    precision = np.bincount(events, picks.sigma_s**-2.0, len(counts))
    merits = np.argsort(np.lexsort((*np.modf(places_m.T)[0], -precision, -counts)))
    cells = np.unique(np.floor(places_m / (_CELL_SHARE * ray_m)), axis=0, return_inverse=True)[1].ravel()
    bundles = cells[events] * (picks.station_phases.max() + 1) + picks.station_phases
    order = np.lexsort((merits[events], bundles))
    ranks = np.arange(len(order)) - np.searchsorted(bundles[order], bundles[order])
    # An event spends four of its picks on its own place and time.
    worth = np.bincount(events[order], 1 / (1 + ranks), len(counts)) * np.maximum(1 - 4 / np.maximum(counts, 1), 0)
    best = np.lexsort((merits, -worth))[: min(most_events, np.count_nonzero(counts))]
    return np.sort(best[: max(int(np.searchsorted(np.cumsum(counts[best]), most_picks, "right")), 1)])
