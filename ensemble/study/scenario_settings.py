"""The keys of an error experiment."""

from typing import Annotated, Literal

from pydantic import Field

from ensemble.study.keys import Coordinate, Files, Model, Position, Positive, Range, StudySection

Angle = Annotated[float, Field(ge=-360, le=360)]
Dip = Annotated[float, Field(ge=0, le=90)]
Change = Annotated[float, Field(ge=-0.9, le=2)]
Size = Annotated[float, Field(ge=0, le=1e6)]
Repeats = Annotated[int, Field(ge=0, le=1_000_000)]
Seconds = Annotated[float, Field(ge=1e-6, le=100)]


class SourceGrid(StudySection):
    """Sources on a 3D grid."""

    centre_m: Position = Field(description="East, north and depth of its centre.")
    size_m: Annotated[list[Size], Field(min_length=3, max_length=3)] = Field(
        description="Its size along east, north and depth, before it is turned."
    )
    spacing_m: Positive = Field(description="Between sources.")
    rotation_deg: Angle = Field(0.0, description="How far it is turned clockwise.")


class SourcePlane(StudySection):
    """Sources on a plane, whose strike and dip are fitted again after location."""

    name: str = Field(min_length=1, description="Its name in the results.")
    centre_m: Position = Field(description="East, north and depth of its centre.")
    strike_deg: Angle = Field(description="From grid north. The plane dips to the right of it.")
    dip_deg: Dip = Field(description="0 is level and 90 upright.")
    length_m: Positive = Field(description="Along strike.")
    width_m: Positive = Field(description="Down dip.")
    spacing_m: Positive = Field(description="Between sources.")


class Fault(StudySection):
    """A dipping fault, in the true Earth or in the assumed model. The footwall has the model moved up."""

    point_m: Position = Field(description="East, north and depth of a point on it.")
    strike_deg: Angle = Field(description="From grid north. The fault dips to the right of it.")
    dip_deg: Dip = Field(description="0 is level and 90 upright.")
    footwall_uplift_m: Annotated[float, Field(ge=-1e5, le=1e5)] = Field(description="Negative for a reverse fault.")


class Cylinder(StudySection):
    """An upright cylinder of changed velocities, such as a stimulated zone."""

    centre_m: Annotated[list[Coordinate], Field(min_length=2, max_length=2)] = Field(description="East and north.")
    radius_m: Positive = Field(description="Its radius.")
    depth_m: Range = Field(description="Its top and bottom.")
    vp_change: Change = Field(0.0, description="The relative change of Vp: −0.1 is 10% slower.")
    vs_change: Change = Field(0.0, description="Likewise of Vs.")


class Truth(StudySection):
    """The true Earth: the reference or another model, then the draw, then the fault, then the cylinder."""

    draws: Repeats = Field(
        0, description="Repeat the experiment in this many Earths drawn from `[perturbation]`: Biryukov's Monte Carlo."
    )
    arrivals: Literal["first", "direct"] = Field(
        "first",
        description="What is picked. Direct rays need a layered true Earth. Location always uses first arrivals.",
    )
    max_incidence_deg: Annotated[float, Field(gt=0, le=90)] = Field(
        90.0, description="A direct ray that leans further from the vertical counts as shadowed."
    )
    model: Model | None = None
    fault: Fault | None = None
    cylinder: Cylinder | None = None


class ScenarioPicks(StudySection):
    """The simulated picks."""

    sigma_s: dict[str, Seconds] = Field(
        {},
        description='Errors, as in `{ S = 0.04, UH1 = 0.01, "UH1 S" = 0.02 }`. The most specific counts, and a '
        "station's own `pick_sigma_s` comes before a bare phase. Absent: `location.pick_sigma_s`.",
    )
    noise: bool = Field(False, description="Add normal noise of those errors.")
    round_s: Seconds | None = Field(None, description="Round the picks to this step, such as 0.01.")
    phases: Literal["PS", "P"] = Field("PS", description="The phases picked.")
    vertical_only: list[str] = Field([], description="Stations that give no S pick. `*` and `?` match several.")
    differential_sigma_s: Seconds = Field(0.002, description="With `noise` and `relocate`: that of differential times.")


class Network(StudySection):
    """A network to compare. Without any, the study's stations are one."""

    name: str = Field(min_length=1, description="Its name in the results.")
    stations: list[str] = Field(["*"], description="Those of `data.stations` that it has. `*` and `?` match several.")
    added: Files = Field([], description="Lists of further stations.")


class Scenario(StudySection):
    """An error experiment, for `scenario`. The list, the grid and the planes of sources add up."""

    sources: str | None = Field(None, description="A table of `source_id, east_m, north_m, depth_m`.")
    candidates: Files = Field([], description="Lists of sites. Each is added alone to the first network, and ranked.")
    calibration_shot_m: Position | None = Field(
        None, description="East, north and depth of a shot, whose residuals become station corrections."
    )
    summed_models: Repeats = Field(
        0, description="Locate in this many models drawn from `[perturbation]`, and sum the densities."
    )
    relocate: bool = Field(
        False, description="Finish with a relative relocation, between each source and `relocation.pick_neighbours`."
    )
    mechanisms_deg: list[Annotated[list[Angle], Field(min_length=3, max_length=3)]] = Field(
        [],
        description="Rows of strike from true north, dip and rake. "
        "Each source is simulated with each, as `[waveforms]` says, and inverted as `[mechanism]` says.",
    )
    assumed_fault: Fault | None = None
    grid: SourceGrid | None = None
    planes: list[SourcePlane] = Field([], description="Planes of sources.")
    truth: Truth = Field(default_factory=lambda: Truth.model_validate({}))
    picks: ScenarioPicks = Field(default_factory=lambda: ScenarioPicks.model_validate({}))
    networks: list[Network] = Field([], description="Networks to compare.")
