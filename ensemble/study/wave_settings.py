"""The keys for waveforms, banks, classification and focal mechanisms."""

from typing import Annotated, Literal

from pydantic import Field

from ensemble.study.keys import Band, Coordinate, Count, Files, Positive, Range, StudySection

Seconds = Annotated[float, Field(ge=1e-6, le=1e4)]
Degrees = Annotated[float, Field(ge=0, le=360)]


class MomentRate(StudySection):
    """The time derivative of the moment. A force grows in the same way."""

    kind: Literal["gaussian", "ricker", "file"] = Field(
        description="The Gaussian has unit area. The Ricker has none, and the moment peaks at its stated size."
    )
    sigma_s: Seconds | None = Field(None, description="The Gaussian's standard deviation.")
    frequency_hz: Annotated[float, Field(ge=1e-3, le=1e5)] | None = Field(
        None, description="The Ricker's peak frequency."
    )
    delay_s: Annotated[float, Field(ge=0, le=1e4)] | None = Field(
        None, description="The peak's time after the origin. Absent: 5 sigma, or 1.5 periods."
    )
    file: str | None = Field(None, description="A table of `time_s, moment_rate_per_s`, used as it is.")


class Waveforms(StudySection):
    """Simulated seismograms, for `simulate`, `bank` and the experiment on mechanisms."""

    solver: Literal["finite-difference", "wavenumber"] | None = Field(
        None, description="Absent: wavenumber integration for layers, else finite differences."
    )
    sources: str | None = Field(None, description="For `simulate`: a table of sources with their mechanisms.")
    duration_s: Seconds = Field(description="The length of each record, from the origin time.")
    sampling_rate_hz: Annotated[float, Field(ge=1e-2, le=1e6)] = Field(description="Of the records.")
    surface_depth_m: Coordinate | None = Field(None, description="The flat free surface. Absent: the model's top.")
    topography: bool = Field(
        False, description="Let the free surface of finite differences follow `location.ground`, or the top horizon."
    )
    q_reference_hz: Positive = Field(1.0, description="With `qp` and `qs`: the frequency at which the velocities hold.")
    spacing_m: Annotated[float, Field(ge=1e-3, le=1e5)] | None = Field(
        None, description="Of finite differences. Absent: 8 cells to the shortest wavelength, or 6.5 at order 8."
    )
    order: Literal[4, 8] = Field(4, description="Of finite differences in space.")
    time_step_s: Annotated[float, Field(ge=1e-8, le=10)] | None = Field(
        None, description="Their longest time step. Absent: the longest that is stable."
    )
    snapshot_times_s: list[Annotated[float, Field(ge=0)]] = Field(
        [], max_length=200, description="When `simulate` keeps their wavefield, on the surface and in a section."
    )
    moment_rate: MomentRate


class BankSettings(StudySection):
    """A waveform bank, for `bank`. Its random numbers follow from `ensemble.seed`."""

    origins: Annotated[int, Field(ge=1, le=100_000)] = Field(
        description="Evenly spread in depth, and at random laterally."
    )
    east_m: Range = Field(description="The origins' range.")
    north_m: Range = Field(description="The origins' range.")
    depth_m: Range = Field(description="The origins' range.")
    tensors_per_origin: Annotated[int, Field(ge=1, le=10_000)] = Field(
        150, description="It can be changed without simulating again."
    )
    tensor_kind: Literal["explosion", "double_couple", "random"] = Field("explosion", description="So can this.")
    tensor_sigma: Annotated[float, Field(ge=0, le=10)] = Field(
        0.1, description="The noise on each moment of an explosion."
    )
    models: Annotated[int, Field(ge=0, le=1000)] = Field(
        0, description="Models drawn from `[perturbation]`, besides the reference."
    )
    scatter_draws: Annotated[int, Field(ge=2, le=100_000)] = Field(
        200, description="Models behind the scatter of the P and S times."
    )


class Classification(StudySection):
    """How `classify` prepares `data.waveforms`."""

    responses: str | None = Field(
        None,
        description="StationXML with responses and orientations. Absent: the records are ground velocity along E, "
        "N and Z.",
    )
    impulsive: bool | None = Field(
        None,
        description="Whether the sources are far shorter than the bank's wavelet, "
        "which is then applied to the records. "
        "Absent: yes, except for the network code SY, which `simulate` writes.",
    )


class Mechanism(StudySection):
    """Focal mechanisms. The defaults are HASH's."""

    grid_step_deg: Annotated[float, Field(ge=1, le=30)] = Field(5.0, description="Between the double couples tried.")
    trials: Annotated[int, Field(ge=1, le=10_000)] = Field(
        30, description="Repeats with other angles, or other members of a run."
    )
    bad_polarity_fraction: Annotated[float, Field(ge=0, le=0.5)] = Field(
        0.1, description="The share of polarities that may be wrong."
    )
    ratio_error_log10: Annotated[float, Field(ge=0, le=5)] = Field(
        0.3, description="The allowed mean error of log10(S/P)."
    )
    vp_vs: Annotated[float, Field(gt=1.16, le=5)] = Field(
        1.7, description="At the source. S/P ratios go with its cube."
    )
    min_polarities: Count = Field(8, description="An event with fewer gets no mechanism.")
    max_azimuthal_gap_deg: Degrees = Field(
        90.0, description="Nor does one with a wider gap, with all rays turned upward."
    )
    max_takeoff_gap_deg: Degrees = Field(60.0, description="Likewise between take-off angles.")
    cutoff_deg: Annotated[float, Field(ge=5, le=120)] = Field(
        45.0, description="Mechanisms farther from a solution are outliers to it."
    )
    min_probability: Annotated[float, Field(ge=0.05, le=1)] = Field(
        0.2, description="The least share of the acceptable set for a further solution."
    )
    azimuth_sigma_deg: Degrees | None = Field(
        None, description="For a polarity without its own. Absent: 2, or 0 with a run."
    )
    takeoff_sigma_deg: Degrees | None = Field(None, description="Likewise. Absent: 8, or 0 with a run.")
    models: Files = Field([], description="More tables of layers. The trials take `[model]` and these in turn.")
    max_distance_m: Positive | None = Field(None, description="Traced rays to stations farther away are left out.")
    from_waveforms: bool = Field(
        False, description="Measure polarities and S/P ratios on `data.waveforms`, in place of the picks' polarities."
    )
    band_hz: Band = Field([1.0, 15.0], description="The band in which those S/P ratios are measured.")
