"""The one provider of travel times: for the reference model, and for any model like it.

Solving every 3D model finely would take days. So the reference is solved finely once, and its difference from its own
coarse solve becomes a patch for the coarse solve of any similar model: most of the coarse grid's error is the same in
all of them. Flat layers need no patch, since their sections are cheap at any accuracy.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers.compiled import Array
from solvers.geometry import Box
from solvers.traveltime.plan import TablePlan
from solvers.traveltime.tables import NO_FIELD, Field, Tables
from solvers.velocity.elliptical import Stretch, taken_apart
from solvers.velocity.model import VelocityModel

_WIDENING = 0.1  # Of the region's size, on each side.


@dataclass(frozen=True)
class TimeProvider:
    plan: TablePlan
    region: Box  # Around the events. Other models are solved under it.
    reference: VelocityModel
    fine: Tables  # The reference's, around the events.
    error_s: float = 0.0  # Their RMS error at the events.
    is_accurate: bool = True
    threads: int = 1  # For solves of the reference.

    def __getstate__(self) -> dict[str, Any]:
        """Workers solve only other models. They get the patch, and not the large tables that it comes from."""
        return {"plan": self.plan, "region": self.region, "patch": self.patch}

    def with_plan(self, plan: TablePlan) -> "TimeProvider":
        return self if plan is self.plan else replace(self, plan=plan)

    @cached_property
    def patch(self) -> Field:
        if self.plan.radial:
            return NO_FIELD
        return self.plan.patch(self.fine, self.plan.coarse(self.reference, self.region, self.threads))

    def reference_tables(self) -> Tables:
        """Over the whole search, and fine around the events."""
        if self.plan.radial:
            return self.fine
        coarse = self.plan.coarse(self.reference, self.plan.search, self.threads)
        return coarse.patched(self.plan.patch(self.fine, coarse))

    def tables(self, model: VelocityModel, region: Box | None = None, threads: int = 1) -> Tables:
        return self.patched(self.plan.coarse(model, region or self.region, threads), taken_apart(model)[1])

    def patched(self, tables: Tables, stretch: Stretch) -> Tables:
        """The patch belongs to the isotropic model's depths."""
        return tables.patched(self.patch.stretched(stretch.undone))

    @cached_property
    def regions(self) -> list[Box]:
        """Ever wider ones, for events that leave the tables. Each is the part of the search that its tables hold."""
        plan = self.plan
        if plan.radial:
            return [plan.search]
        return [plan.coarse_lattice(region).box.within(plan.search) for region in self._solved_regions]

    @property
    def _solved_regions(self) -> list[Box]:
        wider = Box.around(self.region, _WIDENING * self.region.size_m).within(self.plan.search)
        return [self.region, wider, self.plan.search]

    def unpatched(self, model: VelocityModel, level: int = 0) -> Tables:
        """For one of the `regions`. All models share the patch, so a cache keeps only this."""
        return self.plan.coarse(model, self._solved_regions[level])

    def leave(self, region: Box, points_m: Array, margin_m: float = 0.0) -> Array:
        """Whether points come near a side of the region beyond which the search goes on."""
        search = self.plan.search
        left = np.zeros(points_m.shape[:-1], bool)
        for axis in (0, 1):
            if region.low_m[axis] > search.low_m[axis]:
                left |= points_m[..., axis] < region.low_m[axis] + margin_m
            if region.high_m[axis] < search.high_m[axis]:
                left |= points_m[..., axis] > region.high_m[axis] - margin_m
        return left
