"""The kinds of value in a study file, and the section that describes a model, which several jobs use."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _ascending(bounds: list[float]) -> list[float]:
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise ValueError("give two numbers, the smaller first")
    return bounds


def _positive(bounds: list[float]) -> list[float]:
    if bounds[0] < 0.01:
        raise ValueError("the first number should be at least 0.01")
    return bounds


Window = Annotated[list[Annotated[float, Field(ge=-60, le=60)]], AfterValidator(_ascending)]
Range = Annotated[list[Annotated[float, Field(ge=-1e8, le=1e8)]], AfterValidator(_ascending)]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
Position = Annotated[list[Coordinate], Field(min_length=3, max_length=3)]
Band = Annotated[Range, AfterValidator(_positive)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Files = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class StudySection(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class Model(StudySection):
    """A velocity model."""

    kind: Literal["layers", "horizons", "grid"] = Field(
        description="Flat layers, velocities fixed on mapped horizons, or a 3D grid."
    )
    file: str | None = Field(
        None, description="The velocity table; for a grid, a NetCDF file or NonLinLoc's `.hdr` of P."
    )
    vs_file: str | None = Field(None, description="For a grid: NonLinLoc's `.hdr` of S.")
    vp_vs: Annotated[float, Field(gt=1.16, le=30)] | None = Field(None, description="For a grid without S velocities.")
    preset: Literal["KIT", "Blocky", "EW"] | None = Field(
        None, description="For horizons, in place of `file`: a table of Azzola and Gaucher (2024)."
    )
    horizons: str | None = Field(None, description="The folder with a `<name>.xyz` for each horizon.")
    interpolation: Literal["linear", "blocky"] | None = Field(
        None, description="Between horizons. Absent: linear, but blocky for the Blocky preset."
    )
    crossing_tolerance_m: float = Field(
        1.0, ge=0, description="Horizons that cross by less than this are made to meet."
    )
