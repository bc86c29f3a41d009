"""Finding the stretch of waveform around a pick among a study's files."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from ensemble.formats.mseed import SYNTHETIC
from ensemble.formats.waveforms import read_waveforms
from ensemble.records.notes import quoted
from ensemble.records.where import Where
from ensemble.store.folder import Folder, explained
from ensemble.study.study import Study
from solvers.parallel import Mapper

_NEAR_S = 300.0


class Span(NamedTuple):
    """One trace in one file."""

    path: Path
    trace_id: str
    start_s: float
    end_s: float
    rate_hz: float


def _spans_in(_: None, path: Path) -> list[Span] | None:
    stream = read_waveforms(path, headonly=True)
    if stream is None:
        return None
    return [
        Span(path, trace.id, trace.stats.starttime.timestamp, trace.stats.endtime.timestamp, trace.stats.sampling_rate)
        for trace in stream
    ]


def waveform_paths(study: Study) -> list[Path]:
    """A folder stands for every file under it."""
    if not study.settings.data.waveforms:
        raise study.inputs.missing("data.waveforms", 'waveforms = "waveforms/*.mseed"')
    paths = []
    for name in study.inputs.names("data.waveforms", study.settings.data.waveforms):
        path = (study.inputs.folder / name).absolute()
        if not path.exists():
            raise study.inputs.where("data.waveforms").error(
                f"data.waveforms: {quoted(name)} does not exist. Correct the path."
            )
        paths += sorted(_files_under(study, path, set())) if path.is_dir() else [path]
    return paths


def _files_under(study: Study, folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Links are followed, each folder once."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    with explained(Folder.at(folder)):
        paths = sorted(folder.iterdir())
    for path in paths:
        if path.is_dir():
            yield from _files_under(study, path, seen)
        elif path.is_file():
            yield path
        elif path.is_symlink():
            study.notes.warn("broken_link", f"The link {path} leads nowhere, and is left out.", "broken links")


def _station_name(trace_id: str) -> str:
    network, _, rest = trace_id.rpartition(".")[0].partition(".")
    name = f"{network * (network != SYNTHETIC)}.{rest}".rstrip(".")
    return name if name.count(".") > 1 else name.lstrip(".")


def index_waveforms(study: Study, paths: list[Path], mapper: Mapper) -> dict[int, list[Span]]:
    """By station index. The epochs of a station share its traces."""
    by_station = defaultdict(list)
    for path, spans in zip(paths, mapper(_spans_in, None, paths), strict=True):
        if spans is None:
            study.notes.warn(
                "not_waveforms",
                f"{path.name} is in no waveform format that is read, and is left out.",
                "files that hold no waveforms",
            )
        for span in spans or []:
            epochs = study.stations.names.epochs(_station_name(span.trace_id), Where(path.name))
            study.notes.leave_out("traces", "of stations that are not listed", not epochs)
            for station in epochs:
                by_station[station].append(span)
    return by_station


def instruments(spans: list[Span], letters: str, patterns: Sequence[str] = ()) -> list[list[Span]]:
    """A station's instruments, best first, each with its wanted components or else all that it has.

    The patterns name channels, with or without the location code. Without any, seismometers come before
    accelerometers, and faster ones before slower.
    """

    def kind(span: Span) -> int:
        location, channel = span.trace_id.split(".")[-2:]
        matches = [fnmatchcase(channel, own) or fnmatchcase(f"{location}.{channel}", own) for own in patterns]
        return [*matches, True].index(True) if patterns else int(channel[1:2] in ("N", "G"))

    by_code = defaultdict(list)
    for span in sorted(spans, key=lambda span: (kind(span), -span.rate_hz, span.trace_id)):
        if not patterns or kind(span) < len(patterns):
            by_code[span.trace_id[:-1]].append(span)
    return [[span for span in own if span.trace_id[-1] in letters] or own for own in by_code.values()]


def instrument_near(spans: list[Span], time_s: float) -> list[Span]:
    """A station's best one at about that time, since it may have been replaced."""
    near = [span for span in spans if span.start_s - _NEAR_S < time_s < span.end_s + _NEAR_S]
    return next(iter(instruments(near, "")), [])


def traces_around(spans: Iterable[Span], first_s: float, last_s: float, lead_s: float) -> Iterator[Any]:
    """The traces that cover the time without a gap, with as much of the lead before and after it as there is."""
    import obspy

    stream = obspy.Stream()
    start = obspy.UTCDateTime(first_s - lead_s)
    end = obspy.UTCDateTime(last_s + lead_s)
    near = [span for span in spans if span.start_s < last_s + lead_s and span.end_s > first_s - lead_s]
    for path in dict.fromkeys(span.path for span in near):
        stream += read_waveforms(path, starttime=start, endtime=end, nearest_sample=False)
    stream.traces = [trace for trace in stream if trace.id in {span.trace_id for span in near}]
    for trace in stream:
        trace.data = trace.data.astype(float)
    for trace in stream.merge(method=-1):
        if trace.stats.starttime.timestamp <= first_s and trace.stats.endtime.timestamp >= last_s:
            yield trace
