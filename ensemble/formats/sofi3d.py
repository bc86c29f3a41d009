"""SOFI3D's model files."""

import json

from solvers.compiled import Array
from solvers.geometry import Lattice


def model_files(lattice: Lattice, vp_m_s: Array, vs_m_s: Array, density_kg_m3: Array) -> dict[str, bytes | str]:
    """SOFI3D's X is east, its Y is down and varies fastest, and its Z is north. Its first node is at (DX, DY, DZ)."""
    east, north, depth = lattice.shape
    east_m, north_m, depth_m = lattice.spacing_m
    parameters = {
        "NX": east,
        "NY": depth,
        "NZ": north,
        "DX": east_m,
        "DY": depth_m,
        "DZ": north_m,
        "READMOD": 1,
        "MFILE": "model",
    }
    parameters["comment"] = "The first node is at east {:.10g} m, north {:.10g} m, depth {:.10g} m".format(
        *lattice.origin_m
    )
    grids = {"vp": vp_m_s, "vs": vs_m_s, "rho": density_kg_m3}
    files: dict[str, bytes | str] = {
        f"model.{name}": values.transpose(1, 0, 2).astype("<f4").tobytes() for name, values in grids.items()
    }
    return files | {
        "model.json": json.dumps(
            {key: str(value) for key, value in parameters.items()}, indent=2, separators=(",", " : ")
        )
        + "\n"
    }
