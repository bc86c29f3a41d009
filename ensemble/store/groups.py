"""What every Zarr store of ours shares: a named, versioned format, and tables kept as groups."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.sync import sync

from ensemble.records.columns import Columns
from ensemble.store.folder import Folder, explained
from solvers.errors import HypocloudError

if TYPE_CHECKING:
    import xarray

CHECKED = (Crc32cCodec(),)  # Floats hardly compress, so they only get a checksum.
COMPRESSED = (ZstdCodec(level=1), Crc32cCodec())


def open_group(place: Folder, mode: Literal["r", "r+", "w"]) -> zarr.Group:
    with explained(place):
        return zarr.open_group(place.address, mode=mode, zarr_format=3, use_consolidated=False)


def read_attributes(place: Folder, format_name: str, version: int) -> dict[str, Any] | None:
    """A store's attributes, or None if there is none yet or its creation was cut short."""
    if place.read("zarr.json") is None:
        if place.names():
            raise HypocloudError(f"{place} holds files but no store of ours. Move it away, or choose another --out.")
        return None
    try:
        attributes: dict[str, Any] = open_group(place, "r").attrs.asdict()
    except (ValueError, KeyError, TypeError):
        raise HypocloudError(f"{place}/zarr.json is damaged. Restore it, or start again in another folder.") from None
    if attributes.get("format") != format_name:
        raise HypocloudError(f"{place} is not a {format_name} store. Move it away, or choose another folder.")
    if attributes.get("format_version") not in range(1, version + 1):
        raise HypocloudError(
            f"{place} has format version {attributes.get('format_version')}, "
            f"and this hypocloud reads up to version {version}. Upgrade hypocloud."
        )
    return attributes if attributes.get("created") else None


def start_group(place: Folder, format_name: str, version: int) -> zarr.Group:
    """A store counts as existing only once `finish_group` has marked it."""
    attributes: dict[str, Any] = {"format": format_name, "format_version": version}
    with explained(place):
        group = zarr.open_group(place.address, mode="a", attributes=dict(attributes), use_consolidated=False)
        group.attrs.put(attributes)
        for name in place.names():
            if name != "zarr.json":
                sync(group.store.delete_dir(name))
        return group


def finish_group(group: zarr.Group, attributes: dict[str, Any]) -> None:
    group.update_attributes(attributes | {"created": True})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Zarr warns that the specification lacks this; xarray warns if it is absent.
        zarr.consolidate_metadata(group.store)


@contextmanager
def additions_to(place: Folder) -> Iterator[zarr.Group]:
    """A group in memory, whose members then go into the store. On S3, Zarr itself takes thirty requests an array."""
    files: dict[str, Any] = {}
    yield zarr.create_group(files)
    for name, content in files.items():
        if name != "zarr.json":
            place.write(name, content.to_bytes())


def put_array(group: zarr.Group, name: str, values: Any, dimensions: tuple[str, ...]) -> None:
    values = np.asarray(values)
    is_text = values.dtype.kind in "OU"
    array = group.create_array(
        name,
        shape=values.shape,
        chunks=tuple(max(size, 1) for size in values.shape),
        dtype=str if is_text else values.dtype,
        dimension_names=dimensions,
        compressors=COMPRESSED,
        config={"write_empty_chunks": True},
        overwrite=True,
    )
    array[...] = values.astype(object) if is_text else values


def get_array(group: Any, name: str) -> Any:
    """An array that `put_array` wrote. Its one chunk is always there, so a missing one is damage."""
    array = group[name]
    values = array[...]
    if np.all(values == array.fill_value) and array.size and not array.nchunks_initialized:
        raise ValueError(f"{array.path} has lost its data")
    return values.astype(object) if values.dtype.kind in "OTU" else values


def put_table(group: zarr.Group, name: str, columns: Columns) -> None:
    table = group.create_group(name, attributes={"columns": list(columns)})
    for title, values in columns.items():
        put_array(table, title, values, ("row",))


def get_table(group: Any, name: str) -> Columns:
    table = group[name]
    return {title: get_array(table, title) for title in table.attrs["columns"]}


def as_dataset(place: Folder) -> "xarray.Dataset":
    import xarray

    return xarray.open_zarr(place.address, consolidated=False, chunks=None)
