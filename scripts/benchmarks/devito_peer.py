"""Devito on hypocloud's elastic equations. It runs in Devito's own Python, and prints cell updates a second.

usage: python devito_peer.py MATERIALS.npy STEPS
"""

import sys
from typing import Any

import numpy as np
from devito import Buffer, Eq, Function, Grid, Operator, TimeFunction

_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


def _operator(materials: np.ndarray, options: dict[str, Any]) -> Any:
    grid = Grid(shape=materials.shape[1:], extent=tuple(count - 1.0 for count in materials.shape[1:]), dtype=np.float32)
    axes = grid.dimensions

    def place(*staggered: int) -> Any:
        return tuple(axes[axis] for axis in staggered) or None

    places = [place(axis) for axis in range(3)] + [place(*pair) if pair[0] != pair[1] else None for pair in _PAIRS]
    fields = [
        TimeFunction(name=f"f{index}", grid=grid, space_order=4, staggered=own, save=Buffer(1))
        for index, own in enumerate(places)
    ]
    factors = [
        Function(name=f"m{index}", grid=grid, space_order=0, staggered=own)
        for index, own in enumerate(places[:5] + places[6:])
    ]
    for factor, values in zip(factors, materials, strict=True):
        factor.data[:] = values
    for field in fields:
        field.data[:] = np.random.default_rng(0).standard_normal(materials.shape[1:], np.float32)
    velocity, stress = fields[:3], dict(zip(_PAIRS, fields[3:], strict=True))

    def slope(field: Any, axis: int) -> Any:
        return getattr(field, f"d{axes[axis].name}")

    updates = [
        Eq(
            velocity[a].forward,
            velocity[a] + factors[a] * sum(slope(stress[min(a, b), max(a, b)], b) for b in range(3)),
        )
        for a in range(3)
    ]
    dilatation = sum(slope(velocity[a].forward, a) for a in range(3))
    for index, (a, b) in enumerate(_PAIRS):
        strain = slope(velocity[a].forward, b) + slope(velocity[b].forward, a)
        change = factors[3] * dilatation + factors[4] * strain if a == b else factors[2 + index] * strain
        updates.append(Eq(stress[a, b].forward, stress[a, b] + change))
    return Operator(updates, opt=("advanced", options))


def best_rate(materials: np.ndarray, steps: int) -> tuple[float, str]:
    """Over two kinds of blocking, each with Devito's own tuning. Fields are updated in place, which is its fastest."""
    rates = []
    for options in ({}, {"blockinner": True}):
        operator = _operator(materials, options)
        summary = operator.apply(time_M=steps - 1, autotune=("aggressive" if not options else "basic", "preemptive"))
        rates.append((materials[0].size * steps / sum(summary.timings.values()), f"options {options}"))
    return max(rates)


if __name__ == "__main__":
    print(*best_rate(np.load(sys.argv[1]), int(sys.argv[2])))
