"""The Zarr store of a run: layout, versions and resume."""
