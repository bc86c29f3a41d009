"""hypoDD's .reloc."""

import numpy as np

from ensemble.formats.dates import as_datetime
from ensemble.formats.delimited import csv_text
from ensemble.formats.event_rows import event_rows, need_degrees
from ensemble.records.bulletin import Bulletin, positions_of


def _are_numbers(ids: list[str]) -> bool:
    are_digits = all(event_id.isascii() and event_id.isdigit() and len(event_id) < 10 for event_id in ids)
    return are_digits and len(set(map(int, ids))) == len(ids)


def whole_number_ids(ids: list[str]) -> list[int]:
    """The ids if they are such, else row numbers."""
    return list(map(int, ids)) if _are_numbers(ids) else list(range(1, len(ids) + 1))


def reloc_files(catalog: Bulletin) -> dict[str, str]:
    """The format wants whole numbers as ids. Others are replaced by row numbers, and a second file keeps the key."""
    need_degrees(catalog, "A .reloc file")
    ids = catalog.events["event_id"].tolist()
    numbers = whole_number_ids(ids)
    positions_m = positions_of(catalog.events)
    lines = []
    clusters = np.nan_to_num(catalog.events["cluster_id"]).astype(int)
    known = np.isfinite(positions_m[:, 0])
    centroids_m = np.transpose(
        [
            np.bincount(clusters[known], axis_m[known]) / np.maximum(np.bincount(clusters[known]), 1)
            for axis_m in positions_m.T
        ]
    )
    for row, number, position_m, cluster in zip(event_rows(catalog), numbers, positions_m, clusters, strict=True):
        if row.is_placed:
            values = row.values
            time = as_datetime(row.values["origin_time"], 3)
            metres = [
                *(position_m - centroids_m[cluster]),
                *np.nan_to_num(np.sqrt(np.abs(row.true_covariance_m2.diagonal())), nan=-1),
            ]
            picks = [sum(arrival["phase"] == phase for arrival in row.arrivals) for phase in "PS"]
            counts = [*(int(np.nan_to_num(values[f"differential_{phase}_times_used"])) for phase in "ps"), *picks]
            lines.append(
                f"{number:9d} {values['latitude']:10.6f} {values['longitude']:11.6f} {values['depth_m'] / 1e3:9.3f} "
                f"{' '.join(f'{value:10.1f}' for value in metres)} "
                f"{time.year:4d} {time.month:2d} {time.day:2d} {time.hour:2d} {time.minute:2d} "
                f"{time.second + time.microsecond / 1e6:6.3f} "
                f"{np.nan_to_num(values['magnitude']):5.2f} {' '.join(f'{count:5d}' for count in counts)} "
                f"{np.nan_to_num(values['differential_rms_s'], nan=-9):6.3f} "
                f"{np.nan_to_num(values['rms_s'], nan=-9):6.3f} {cluster:3d}\n"
            )
    return {"catalog.reloc": "".join(lines)} | (
        {} if _are_numbers(ids) else {"catalog.reloc.ids.csv": csv_text({"number": numbers, "event_id": ids})}
    )
