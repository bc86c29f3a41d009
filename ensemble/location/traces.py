"""Finding the stretch of waveform around a pick among a study's files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ensemble.formats.mseed import SYNTHETIC
from ensemble.formats.waveforms import read_waveforms
from ensemble.records.names import UNKNOWN
from ensemble.records.notes import quoted
from ensemble.records.where import Where
from ensemble.runtime.mapping import Mapper
from ensemble.study.study import Study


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
        paths += sorted(inner for inner in path.rglob("*") if inner.is_file()) if path.is_dir() else [path]
    return paths


def index_waveforms(study: Study, paths: list[Path], mapper: Mapper) -> dict[int, list[Span]]:
    """By station index."""
    by_station = defaultdict(list)
    for path, spans in zip(paths, mapper(_spans_in, None, paths), strict=True):
        if spans is None:
            study.notes.warn(
                f"{path.name} is in no waveform format that is read, and is left out.", "files that hold no waveforms"
            )
        for span in spans or []:
            station = study.stations.names.find(
                span.trace_id.rpartition(".")[0].removeprefix(f"{SYNTHETIC}.").strip("."), Where(path.name)
            )
            study.notes.leave_out("traces", "of stations that are not listed", station == UNKNOWN)
            by_station[station].append(span)
    by_station.pop(UNKNOWN, None)
    return by_station


def chosen_instrument(spans: list[Span], letters: str) -> list[Span]:
    """Of a station's instruments, the one with the most traces, and its wanted components; or all that it has."""
    chosen = Counter(span.trace_id[:-1] for span in sorted(spans, key=lambda span: -span.rate_hz)).most_common(1)
    own = [span for span in spans if span.trace_id[:-1] == chosen[0][0]]
    return [span for span in own if span.trace_id[-1] in letters] or own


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
