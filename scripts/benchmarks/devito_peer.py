"""Devito on hypocloud's elastic equations. It runs in Devito's own Python.

For each line that it reads, it takes the steps and prints the cell updates a second.

usage: python devito_peer.py MATERIALS.npy STEPS
"""

import sys
from collections.abc import Callable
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
    velocity = fields[:3]
    stress = dict(zip(_PAIRS, fields[3:], strict=True))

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


def _tuned(materials: np.ndarray, steps: int, options: dict[str, Any], effort: str) -> Callable[[], float]:
    operator = _operator(materials, options)
    arguments = operator.arguments(time_M=steps - 1, autotune=(effort, "preemptive"))
    blocks = {name: value for name, value in arguments.items() if "_blk" in name and name.endswith("_size")}
    return lambda: materials[0].size * steps / sum(operator.apply(time_M=steps - 1, **blocks).timings.values())


def serve(materials: np.ndarray, steps: int) -> None:
    """Two kinds of blocking, each with Devito's own tuning. Fields are updated in place, which is its fastest."""
    kinds = [_tuned(materials, steps, {}, "aggressive"), _tuned(materials, steps, {"blockinner": True}, "basic")]
    fastest = max(kinds, key=lambda rate: max(rate() for _ in range(2)))
    for _ in sys.stdin:
        print(fastest(), flush=True)


if __name__ == "__main__":
    serve(np.load(sys.argv[1]), int(sys.argv[2]))
