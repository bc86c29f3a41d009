"""The classifier for real records, and how it is joined with a cloud of hypocentres."""

from dataclasses import asdict, dataclass
from typing import Any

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


@dataclass(frozen=True)
class DepthClassifier:
    classes: Classes
    windows: WindowedEnergy
    network: AveragedNetworks
    times_network: AveragedNetworks  # What the picks alone say, which a cloud knows already.
    covered: Array  # The least and the most of each feature in training.

    @property
    def pipeline(self) -> Pipeline:
        """From records to classes."""
        return Pipeline([("features", observable_features(self.windows)), ("classify", self.network)])

    def classify(self, records: Array) -> tuple[Array, Array, Array]:
        """By record: the classes' probabilities; the same from its times alone; and whether it is unlike the bank's."""
        features = self.pipeline["features"].transform(records)
        outside = (features < self.covered[0]) | (features > self.covered[1])
        strange = time_columns(outside).any(axis=1) | (outside.mean(axis=1) > _MOST_STRANGE)
        return self.network.predict_proba(features), self.times_network.predict_proba(time_columns(features)), strange

    def state(self) -> dict[str, Any]:
        """Nothing but arrays, numbers and text."""
        return {
            "edges_m": list(self.classes.edges_m),
            "classes": list(self.classes.names),
            "windows": asdict(self.windows),
            "network": self.network.state(),
            "times_network": self.times_network.state(),
            "covered": self.covered,
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> "DepthClassifier":
        network, times_network = (AveragedNetworks.from_state(state[name]) for name in ("network", "times_network"))
        classes = Classes(tuple(state["edges_m"]), tuple(state["classes"]))
        return DepthClassifier(classes, WindowedEnergy(**state["windows"]), network, times_network, state["covered"])


def combined_weights(labels: Array, with_waveforms: Array, from_times: Array) -> Array:
    """Weights for a cloud's hypocentres, given their classes.

    The cloud already holds the picks, so it is multiplied only by what the waveforms add to them:
    P(class | times, waveforms) / P(class | times). The bank's share of each class cancels too.
    """
    weights = ((with_waveforms + 1e-3) / (from_times + 1e-3))[labels]
    return weights / weights.sum()
