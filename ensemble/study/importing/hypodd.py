"""A hypoDD control file, of version 1 or 2, as a study."""

from ensemble.formats import hypodd
from ensemble.formats.control import Lines
from ensemble.formats.text import Source
from ensemble.records.names import UNKNOWN, EventIds
from ensemble.records.where import Where
from ensemble.study.importing.draft import Draft

_OWN_METHOD = "the fit here chooses its own"
_DEFAULT_NAMES = ("dt.cc", "dt.ct", "event.dat", "station.dat")


def import_hypodd(draft: Draft, source: Source) -> None:
    lines = Lines(source, keep_blank=True)
    first = next((index for index, (_, fields) in enumerate(lines.left) if fields), 0)
    is_version_2 = bool(lines.left) and lines.left[first][1][:1] in (["hypoDD_2"], ["hypoDD_v2"])
    lines.left = lines.left[first + 1 :] if is_version_2 else lines.left
    correlated, picked, events, stations = (
        (where, name or default) for default in _DEFAULT_NAMES for where, name in [lines.name(f"the name of {default}")]
    )
    for where, name in [lines.name("the output files") for _ in range(5)]:
        if name:
            draft.skip(where, name, "output files are set here")
    _data(draft, lines, correlated, picked)
    draft.add_data("stations", *stations)
    if not is_version_2 and any(station.place.depth_m for station in hypodd.read_stations(draft.open(*stations))):
        draft.notes.warn(
            "elevations_used",
            f"{stations[1]}: its elevations are used here. Version 1 of hypoDD ignores them.",
            severity="note",
        )
    where, least = lines.numbers("OBSCC OBSCT")
    tell = draft.differs if max(least) > 0 else draft.skip
    tell(where, "OBSCC, OBSCT and a pair's limits", "every event with relocation.min_observations is relocated")
    where, values = lines.numbers("ISTART ISOLV IAQ NSET" if is_version_2 else "ISTART ISOLV NSET")
    draft.skip(where, "the start and the solver", _OWN_METHOD)
    sets = where.whole_number(f"{values[2 + is_version_2]:g}", "NSET", 0, 100)
    _weights(draft, [lines.numbers("NITER WTCCP WTCCS WRCC WDCC WTCTP WTCTS WRCT WDCT DAMP") for _ in range(sets)])
    _model(draft, lines, is_version_2)
    _events(draft, lines, events)


def _data(draft: Draft, lines: Lines, correlated: tuple[Where, str], picked: tuple[Where, str]) -> None:
    where, (kinds, phases, distance_km, *_) = lines.numbers("IDAT IPHA DIST")
    if kinds not in (1, 2, 3) or phases not in (1, 2, 3):
        raise where.error(f"IDAT = {kinds:g} and IPHA = {phases:g} must each be 1, 2 or 3. Correct them.")
    for wanted, file in ((kinds != 2, correlated), (kinds != 1, picked)):
        if wanted:
            draft.add_data("differential_times", *file)
        else:
            draft.skip(*file, f"IDAT is {kinds:g}")
    draft.set("relocation.method", "double-difference")
    draft.set("relocation.phases", ("P", "S", "PS")[int(phases) - 1])
    draft.set("relocation.min_correlation", 0.0, "hypoDD's weights need not be correlation coefficients, so all count.")
    if distance_km > 0:
        draft.set("relocation.max_distance_m", 1e3 * distance_km)
        draft.set("location.max_distance_m", 1e3 * distance_km)


def _weights(draft: Draft, sets: list[tuple[Where, list[float]]]) -> None:
    """The last set of iterations decides hypoDD's result. A negative weight leaves its class out."""
    for where, _ in sets:
        draft.skip(where, "iterations, cut-offs and damping", _OWN_METHOD)
    if sets and max(sets[-1][1][index] for index in (3, 4, 7, 8)) > 0:
        draft.differs(
            sets[-1][0], "WRCC, WDCC, WRCT and WDCT", "outliers and distant pairs count less by their residuals"
        )
    if sets and any(weights := [max(sets[-1][1][index], 0.0) for index in (1, 2, 5, 6)]):
        draft.set("relocation.class_weights", weights, "WTCCP, WTCCS, WTCTP and WTCTS of the last set of iterations.")


def _model(draft: Draft, lines: Lines, is_version_2: bool) -> None:
    where, (kind, *_) = lines.numbers("IMOD") if is_version_2 else (Where(""), [0.0])
    if kind not in (0, 1, 5):
        raise where.error(
            f'IMOD = {kind:g} is not read. Import with a layered model, then give the study a model of kind = "grid".'
        )
    count, ratio, *_ = lines.numbers("NLAY RATIO")[1] if kind == 0 else (1 if kind == 5 else 1000, 0.0)
    where, tops_km = lines.numbers("TOP")
    _, vp_km_s = lines.numbers("VEL")
    tops_km = tops_km[: int(count)]
    tops_km = tops_km[: tops_km.index(-9)] if -9 in tops_km else tops_km
    ratios = [ratio] * len(tops_km) if kind == 0 else lines.numbers("RATIO")[1]
    if (
        not tops_km
        or min(len(vp_km_s), len(ratios)) < len(tops_km)
        or min(ratios[: len(tops_km)]) <= 0
        or (kind == 0 and len(tops_km) < count)
    ):
        raise where.error("each layer needs a top, a velocity and a positive Vp/Vs. Complete the model's lines.")
    draft.add_layers(
        [[1e3 * top, 1e3 * vp, 1e3 * vp / ratio] for top, vp, ratio in zip(tops_km, vp_km_s, ratios, strict=False)]
    )


def _events(draft: Draft, lines: Lines, file: tuple[Where, str]) -> None:
    """The control file does not name the picks. A single phase file beside the events is taken to be them."""
    rest = [(where, fields) for where, fields in lines.left if fields]
    if rest and rest[0][1][0] != "0":
        draft.differs(rest[0][0], f"cluster {rest[0][1][0]}", "all clusters are relocated")
    chosen = [(where, field) for where, fields in rest[1:] for field in fields if field.isdigit() and int(field)]
    if chosen:
        origins = hypodd.read_events(draft.open(*file))
        ids = EventIds([origin.event_id for origin in origins])
        for where, event_id in (entry for entry in chosen if ids.find(entry[1]) == UNKNOWN):
            raise where.error(f"event {event_id} is not in {file[1]}. Correct or remove it.")
        draft.add_events([origins[index] for index in sorted({ids.find(event_id) for _, event_id in chosen})])
        return
    draft.add_data("events", *file)
    beside = draft.folder.find(*file).parent
    phase_files = [path for path in (*beside.glob("*.pha"), *beside.glob("phase.dat")) if path.is_file()]
    if len(phase_files) == 1:
        draft.set(
            "data.picks",
            draft.copy(phase_files),
            f"Found beside {file[1]}. Remove this key if these are not the events' picks.",
        )
