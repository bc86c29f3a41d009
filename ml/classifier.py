"""The classifier for real records, and how it is joined with a cloud of hypocentres."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import FeatureUnion, Pipeline

from ml.features import TimeDifferences, WindowedEnergy
from ml.labels import Classes
from ml.network import AveragedNetworks
from solvers.compiled import Array

_MOST_STRANGE = 0.05  # Of a record's waveform features, that may lie outside the range trained on.
TIME_KINDS = ("S less P", "P between stations", "station present")


def observable_features(windows: WindowedEnergy) -> FeatureUnion:
    return FeatureUnion([("times", TimeDifferences()), ("waveforms", windows)])


def time_columns(features: Array) -> Array:
    return features[:, : features.shape[1] * len(TIME_KINDS) // (len(TIME_KINDS) + len(WindowedEnergy.KINDS))]


def direct_shares(features: Array) -> Array:
    return WindowedEnergy.direct_shares(features[:, time_columns(features).shape[1] :])


def feature_kinds(stations: int) -> list[tuple[int, str]]:
    """Each observable feature's station and kind."""
    return [(own, kind) for kinds in (TIME_KINDS, WindowedEnergy.KINDS) for own in range(stations) for kind in kinds]


class Exemplars(NamedTuple):
    """Some simulated records, to be shown beside real ones."""

    features: Array
    depths_m: Array
    traces: Array  # By record, station, vertical or stronger horizontal, and sample. Each station's peak is one.
    picks_s: Array


class Prediction(NamedTuple):
    """By record."""

    probabilities: Array
    from_times: Array  # The same from its times alone.
    is_strange: Array  # Whether it is unlike the bank's records...
    outside: Array  # ...and in which features.
    is_scattered: Array  # Whether its coda outweighs what the bank explains.


@dataclass(frozen=True)
class DepthClassifier:
    classes: Classes
    windows: WindowedEnergy
    network: AveragedNetworks
    times_network: AveragedNetworks  # What the picks alone say, which a cloud knows already.
    covered: Array  # The least and the most of each feature in training.
    exemplars: Exemplars | None = None  # One of format 1 has none, and knows no record that lacks several stations.
    least_direct_share: float = 0.0

    @property
    def pipeline(self) -> Pipeline:
        """From records to classes."""
        return Pipeline([("features", observable_features(self.windows)), ("classify", self.network)])

    def fewest_stations(self, stations: int) -> int:
        return max(stations - 1, 1) if self.exemplars is None else 1

    def classify(self, records: Array) -> Prediction:
        features = self.pipeline["features"].transform(records)
        outside = (features < self.covered[0]) | (features > self.covered[1])
        is_strange = time_columns(outside).any(axis=1)
        is_strange |= outside.sum(axis=1) > _MOST_STRANGE * np.isfinite(features).sum(axis=1)
        is_scattered = direct_shares(features) < self.least_direct_share
        from_times = self.times_network.predict_proba(time_columns(features))
        return Prediction(self.network.predict_proba(features), from_times, is_strange, outside, is_scattered)

    def nearest_exemplars(self, records: Array) -> Array:
        """Times and waveforms count equally, each feature by its spread in training."""
        assert self.exemplars is not None
        nearest = []
        for features in self.pipeline["features"].transform(records):
            squares = ((self.exemplars.features - features) / self.network.scale_) ** 2
            of_times = time_columns(squares)
            of_waveforms = squares[:, of_times.shape[1] :]
            nearest.append(np.argmin(np.nanmean(of_times, axis=1) + np.nanmean(of_waveforms, axis=1)))
        return np.array(nearest, int)

    def state(self) -> dict[str, Any]:
        """Nothing but arrays, numbers and text."""
        return {
            "edges_m": list(self.classes.edges_m),
            "classes": list(self.classes.names),
            "windows": asdict(self.windows),
            "network": self.network.state(),
            "times_network": self.times_network.state(),
            "covered": self.covered,
            "exemplars": self.exemplars and self.exemplars._asdict(),
            "least_direct_share": self.least_direct_share,
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> "DepthClassifier":
        network, times_network = (AveragedNetworks.from_state(state[name]) for name in ("network", "times_network"))
        classes = Classes(tuple(state["edges_m"]), tuple(state["classes"]))
        windows = WindowedEnergy(**state["windows"])
        exemplars = Exemplars(**state["exemplars"]) if state.get("exemplars") else None
        return DepthClassifier(
            classes, windows, network, times_network, state["covered"], exemplars, state.get("least_direct_share", 0.0)
        )


def shown_traces(records: Array) -> Array:
    """As `Exemplars.traces` has them."""
    traces = records["traces"]
    stronger = np.abs(traces[:, :, :2]).max(axis=-1, keepdims=True).argmax(axis=2, keepdims=True)
    both = np.concatenate([traces[:, :, 2:], np.take_along_axis(traces, stronger, axis=2)], axis=2)
    return (both / (np.abs(both).max(axis=(2, 3), keepdims=True) + 1e-30)).astype(np.float16)


def combined_weights(labels: Array, with_waveforms: Array, from_times: Array) -> Array:
    """Weights for a cloud's hypocentres, given their classes.

    The cloud already holds the picks, so it is multiplied only by what the waveforms add to them:
    P(class | times, waveforms) / P(class | times). The bank's share of each class cancels too.
    """
    weights = ((with_waveforms + 1e-3) / (from_times + 1e-3))[labels]
    return weights / weights.sum()
