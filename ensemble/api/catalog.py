"""A job's events, as Python programs see them."""

from __future__ import annotations

import html
import io
from collections import Counter
from typing import TYPE_CHECKING

from ensemble.api.arguments import PathName
from ensemble.formats.exports import catalog_files
from ensemble.formats.quakeml import quakeml_bytes
from ensemble.records.bulletin import Bulletin
from ensemble.records.columns import as_dataframe
from ensemble.store.folder import Folder

if TYPE_CHECKING:
    import obspy
    import pandas
    import xarray


class Catalog(Bulletin):
    """A row for every event, located or not. Made by `locate`, `relocate` and `Run.catalog`.

    The methods, `len()` and `warnings` are public; the other attributes are not.

    Attributes
    ----------
    warnings : list of str
        What looked wrong in the job that made it. Each also has a `code` and a `severity`.

    Examples
    --------
    >>> len(ensemble.locate("study.toml"))
    8
    """

    def __repr__(self) -> str:
        tally = ", ".join(f"{count:,} {status}" for status, count in Counter[str](self.events["status"]).most_common())
        return f"<Catalog of {len(self):,} events: {tally}>"

    def _repr_html_(self) -> str:
        """For notebooks."""
        place = ["latitude", "longitude"] if self.frame.crs else ["east_m", "north_m"]
        table = self.to_dataframe()[["status", "origin_time", *place, "depth_m", "semi_major_m", "picks_used"]]
        rounded = table.round(dict.fromkeys(["east_m", "north_m", "depth_m", "semi_major_m"], 0))
        return f"<p>{html.escape(repr(self).strip('<>'))}</p>{rounded.to_html(max_rows=10)}"

    def write(self, folder: PathName, *formats: str, overwrite: bool = False) -> None:
        """Write the catalogue into a folder.

        Parameters
        ----------
        folder : path
            A folder, or an address such as `s3://bucket/run`.
        *formats : str
            Any of csv (the default), quakeml, hyp, scat, reloc, geojson and vtk.
        overwrite : bool
            Whether files that are already there may be replaced.

        Raises
        ------
        HypocloudError
            If a format is unknown, or a file is there and may not be replaced. Then none is written.

        Examples
        --------
        >>> ensemble.locate("study.toml").write("located", "csv", "quakeml")
        """
        Folder.at(folder).write_all(catalog_files(self, formats or ["csv"]), overwrite)

    def to_obspy(self) -> obspy.Catalog:
        """Convert to ObsPy's classes.

        Returns
        -------
        obspy.Catalog
            The events with their picks, arrivals and confidence ellipsoids.

        Examples
        --------
        >>> len(ensemble.locate("study.toml").to_obspy()[0].picks)
        16
        """
        import obspy

        return obspy.read_events(io.BytesIO(quakeml_bytes(self)), format="QUAKEML")

    def to_dataframe(self) -> pandas.DataFrame:
        """Give the rows of `catalog.csv`.

        Returns
        -------
        pandas.DataFrame
            Indexed by event id. Each column names its unit; what is unknown is NaN.

        Examples
        --------
        >>> ensemble.locate("study.toml").to_dataframe()["depth_m"].shape
        (8,)
        """
        return as_dataframe(self.events).set_index("event_id")

    def to_xarray(self) -> xarray.Dataset:
        """Give the columns of `catalog.csv` as variables.

        Returns
        -------
        xarray.Dataset
            Over the dimension `event_id`. Times are UTC.

        Examples
        --------
        >>> ensemble.locate("study.toml").to_xarray()["depth_m"].dims
        ('event_id',)
        """
        table = self.to_dataframe()
        return table.assign(origin_time=table["origin_time"].dt.tz_localize(None)).to_xarray()

    def residuals(self) -> pandas.DataFrame:
        """Give the rows of `residuals.csv`.

        Returns
        -------
        pandas.DataFrame
            A row for each pick that was used. `residual_s` is observed less predicted.

        Examples
        --------
        >>> len(ensemble.locate("study.toml").residuals())
        128
        """
        return as_dataframe(self.arrivals)


def as_catalog(bulletin: Bulletin) -> Catalog:
    return Catalog(**vars(bulletin))
