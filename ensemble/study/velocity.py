"""The reference model and the prior that a study describes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.formats.delimited import csv_text
from ensemble.formats.text import Source
from ensemble.formats.velocity_table import SLOWEST_M_S, VelocityTable, read_velocity_table
from ensemble.formats.xyz import read_surface
from ensemble.notes import quoted
from ensemble.study import presets
from ensemble.study.inputs import Inputs
from ensemble.study.settings import Model, Perturbation
from solvers.errors import HypocloudError
from solvers.velocity.horizons import HorizonModel, map_horizons
from solvers.velocity.layers import LayeredModel
from solvers.velocity.model import LEAST_VP_VS
from solvers.velocity.perturbation import GaussianPrior, Prior, RangePrior

Reference = LayeredModel | HorizonModel


@dataclass
class Velocities:
    settings: Model
    inputs: Inputs

    @cached_property
    def table(self) -> VelocityTable:
        preset = self.settings.preset
        if preset and (self.settings.file or self.settings.kind != "horizons"):
            raise self.inputs.where("model.preset").error(
                'a preset goes with kind = "horizons" and without model.file. Remove one.'
            )
        if preset:
            text = csv_text(
                {"name": presets.HORIZONS, "vp_m_s": presets.VP_M_S[preset], "vs_m_s": presets.VS_M_S[preset]}
            )
            return read_velocity_table(Source(f"the {preset} preset", text.encode(), self.inputs.notes))
        if not self.settings.file:
            raise self.inputs.missing("model.file", 'file = "velocity.csv"')
        return read_velocity_table(self.inputs.open("model.file", self.settings.file))

    @cached_property
    def reference(self) -> Reference:
        return self._layers() if self.settings.kind == "layers" else self._horizons()

    def _layers(self) -> LayeredModel:
        for key in ("horizons", "interpolation"):
            if getattr(self.settings, key):
                raise self.inputs.where(f"model.{key}").error(
                    f'model.{key} goes with kind = "horizons". Remove it; layers take gradient columns.'
                )
        return LayeredModel(self.table.tops_m(), *self.table.velocities_m_s(), *self.table.gradients_per_s())

    def check_down_to(self, bottom_m: float) -> None:
        """Gradients must keep the velocities possible through each layer, the last as far as the tables reach."""
        if not isinstance(self.reference, LayeredModel):
            return
        (top_m, vp, vp_gradient), (_, vs, vs_gradient) = self.reference.profile("P"), self.reference.profile("S")
        base_m = np.append(top_m[1:], max(bottom_m, top_m[-1]))
        vp, vs = vp + vp_gradient * (base_m - top_m), vs + vs_gradient * (base_m - top_m)
        for row in np.flatnonzero((vs < SLOWEST_M_S) | (vp <= LEAST_VP_VS * vs)):
            raise self.table.places[row].error(
                f"the gradients lead to Vp {vp[row]:.0f} and Vs {vs[row]:.0f} m/s at {base_m[row]:.0f} m, which is impossible. Correct them."
            )

    def _horizons(self) -> HorizonModel:
        folder, surfaces = self.settings.horizons, {}
        if folder is None:
            raise self.inputs.missing("model.horizons", 'horizons = "horizons"')
        velocities = self.table.velocities_m_s()
        for name, where in zip(self.table.names(), self.table.places, strict=True):
            if set(name) & set("/\\:"):
                raise where.error(f"the horizon {quoted(name)} cannot name a file. Remove slashes and colons.")
            surfaces[name] = read_surface(self.inputs.open("model.horizons", f"{folder}/{name}.xyz"))
        try:
            maps = map_horizons(surfaces, self.settings.crossing_tolerance_m)
        except HypocloudError as error:
            raise self.inputs.where("model.horizons").error(str(error)) from None
        default = "blocky" if self.settings.preset == "Blocky" else "linear"
        return HorizonModel(
            tuple(surfaces), *maps, *velocities, linear=(self.settings.interpolation or default) == "linear"
        )

    def prior(self, settings: Perturbation) -> Prior:
        if settings.kind == "gaussian":
            if settings.sigma is None:
                raise self.inputs.missing("perturbation.sigma", "sigma = 0.05")
            return GaussianPrior(self.reference, settings.sigma, settings.keep_order)
        if settings.sigma is not None:
            raise self.inputs.where("perturbation.sigma").error(
                'kind = "ranges" takes its ranges from the velocity table. Remove sigma.'
            )
        reference, ranges = self.reference, self.table.ranges()
        try:
            return RangePrior(reference, *ranges, settings.keep_order)
        except HypocloudError as error:
            raise self.table.table.source.at().error(str(error)) from None
