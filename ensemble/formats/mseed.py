"""Simulated ground velocity as an ObsPy stream, and as miniSEED."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from ensemble.formats.codes import distinct_codes
from ensemble.records.names import split_name
from solvers.compiled import Array

SYNTHETIC = "SY"  # The FDSN's network code for synthetic seismograms.


def station_codes(names: Sequence[str]) -> dict[str, str]:
    """Five letters at most, and distinct."""
    bare = [split_name(name)[1] for name in names]
    wanted = bare if len(set(bare)) == len(bare) else list(names)
    codes = distinct_codes(wanted, 5, "[A-Za-z0-9_-]")
    return {name: codes[each] for name, each in zip(names, wanted, strict=True)}


def as_stream(traces_m_s: Array, names: Sequence[str], start_s: float, rate_hz: float) -> Any:
    """The traces are by station, and by east, north and up."""
    import obspy

    band = next(
        letter for least_hz, letter in ((1000, "F"), (250, "C"), (80, "H"), (10, "B"), (0, "M")) if rate_hz >= least_hz
    )
    about = {"network": SYNTHETIC, "starttime": obspy.UTCDateTime(start_s), "sampling_rate": rate_hz}
    return obspy.Stream(
        [
            obspy.Trace(np.array(trace, np.float32), about | {"station": code, "channel": f"{band}X{component}"})
            for code, own in zip(station_codes(names).values(), traces_m_s, strict=True)
            for component, trace in zip("ENZ", own, strict=True)
        ]
    )


def mseed_bytes(stream: Any) -> bytes:
    buffer = io.BytesIO()
    stream.write(buffer, format="MSEED", encoding="FLOAT32")
    return buffer.getvalue()
