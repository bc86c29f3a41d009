"""Each written format, read back by a reader that is not ours where one exists."""

import io
import json
from dataclasses import replace

import meshio
import numpy as np
import obspy
import pandas
import pyproj
import pytest
from nllgrid import NLLGrid
from obspy.io.nlloc.util import read_nlloc_scatter
from obspy.io.quakeml.core import _validate
from scipy.spatial.transform import Rotation

import ensemble
from ensemble.experiments.model_export import model_files
from ensemble.formats.codes import distinct_codes
from ensemble.records.bulletin import covariances_of
from ensemble.store.folder import Folder
from tests.studies import positions_m, refusal

GEOD = pyproj.Geod(ellps="WGS84")


@pytest.fixture(scope="module")
def written(located, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    located[1].write(folder, "csv", "quakeml", "hyp", "scat", "reloc", "geojson", "vtk")
    return folder, located[1], located[1].to_dataframe()


def true_offsets_m(catalog, event):
    """An event's samples along true north, true east and down, by way of latitude and longitude."""
    centre_m, offsets_m = positions_m(catalog)[event], catalog.samples_m[event]
    to_degrees = pyproj.Transformer.from_crs("EPSG:32632", "EPSG:4326", always_xy=True).transform
    centre = np.broadcast_to(to_degrees(*centre_m[:2]), (len(offsets_m), 2))
    azimuth_deg, _, distance_m = GEOD.inv(*centre.T, *to_degrees(*(centre_m + offsets_m)[:, :2].T))
    turn = np.radians(azimuth_deg)
    return np.column_stack([distance_m * np.cos(turn), distance_m * np.sin(turn), offsets_m[:, 2]])


def test_quakeml_is_valid_and_holds_arrivals_and_status(written):
    folder, _, table = written
    assert _validate(str(folder / "catalog.xml"), verbose=True)
    event = obspy.read_events(str(folder / "catalog.xml"))[2]
    origin = event.preferred_origin()
    assert (origin.latitude, origin.depth) == pytest.approx(tuple(table.loc["3", ["latitude", "depth_m"]]))
    assert origin.comments[0].text == "status: located" and len(origin.arrivals) == 16
    assert origin.arrivals[3].pick_id.get_referred_object().waveform_id.station_code == "ST1"


def test_the_ellipsoids_angles_rebuild_the_covariance_about_true_north(written):
    folder, catalog, _ = written
    for index, event in enumerate(obspy.read_events(str(folder / "catalog.xml"))):
        shape = event.preferred_origin().origin_uncertainty.confidence_ellipsoid
        angles_deg = [shape.major_axis_azimuth, -shape.major_axis_plunge, shape.major_axis_rotation]
        axes = Rotation.from_euler("ZYX", angles_deg, degrees=True).as_matrix()  # In north, east, down.
        lengths_m = [shape.semi_major_axis_length, shape.semi_minor_axis_length, shape.semi_intermediate_axis_length]
        to_true = np.linalg.lstsq(catalog.samples_m[index].astype(float), true_offsets_m(catalog, index))[0]
        assert abs(to_true[0, 0]) > 0.05  # Grid north is well off true north here.
        expected_m2 = to_true.T @ covariances_of(catalog.events)[index] @ to_true
        np.testing.assert_allclose(axes * np.square(lengths_m) / 3.53 @ axes.T, expected_m2, atol=0.5)


def test_obspy_reads_the_hyp_and_scat_files(written):
    folder, catalog, table = written
    origin = obspy.read_events(str(folder / "catalog.hyp"), format="NLLOC_HYP")[4].origins[0]
    assert (origin.longitude, origin.depth) == pytest.approx(tuple(table.loc["5", ["longitude", "depth_m"]]), abs=0.01)
    assert origin.time.timestamp == pytest.approx(table.loc["5", "origin_time"].timestamp(), abs=1e-5)
    assert origin.depth_errors.uncertainty == pytest.approx(np.sqrt(table.loc["5", "cov_dd_m2"]), rel=1e-4)
    residuals_s = catalog.residuals().query("event_id == '5'")["residual_s"]
    np.testing.assert_allclose([arrival.time_residual for arrival in origin.arrivals], residuals_s, atol=1e-4)
    samples = read_nlloc_scatter(str(folder / "scatter/event000005.scat"))  # It skips the first three.
    np.testing.assert_allclose(1e3 * samples["z"], table.loc["5", "depth_m"] + catalog.samples_m[4, 3:, 2], atol=0.01)


def test_the_reloc_file_has_hypodds_24_columns(written):
    rows, table = np.loadtxt(written[0] / "catalog.reloc"), written[2]
    assert rows.shape == (8, 24) and rows[:, 0].tolist() == list(range(1, 9))
    np.testing.assert_allclose(rows[:, 1:4], table[["latitude", "longitude", "depth_m"]] / [1, 1, 1e3], atol=1e-3)
    np.testing.assert_allclose(rows[:, 6], table["depth_m"] - table["depth_m"].mean(), atol=0.1)


def test_the_geojson_ellipse_holds_68_percent_of_the_epicentres(written):
    from matplotlib.path import Path

    folder, catalog, _ = written
    features = json.loads((folder / "catalog.geojson").read_text())["features"]
    rings = [np.array(each["geometry"]["coordinates"][0]) for each in features if each["geometry"]["type"] == "Polygon"]
    inside = [
        Path(ring).contains_points(np.column_stack(catalog.frame.to_degrees(centre_m + offsets_m)[::-1]))
        for ring, centre_m, offsets_m in zip(rings, positions_m(catalog), catalog.samples_m, strict=True)
    ]
    assert np.mean(inside) == pytest.approx(0.68, abs=0.025)
    assert GEOD.polygon_area_perimeter(*rings[0].T)[0] > 0  # Anticlockwise.


def test_meshio_reads_the_events_and_clouds(written):
    folder, catalog, table = written
    events, clouds = (meshio.read(folder / name) for name in ("events.vtk", "clouds.vtk"))
    np.testing.assert_allclose(events.points, positions_m(catalog) * [1, 1, -1])
    np.testing.assert_allclose(events.point_data["semi_major_m"].ravel(), table["semi_major_m"])
    own = clouds.points[clouds.point_data["event_number"].ravel() == 2]
    np.testing.assert_allclose(-own[:, 2], table.loc["2", "depth_m"] + catalog.samples_m[1, :, 2])


def test_the_api_returns_the_same_events_to_pandas_xarray_and_obspy(written):
    folder, catalog, table = written
    np.testing.assert_allclose(pandas.read_csv(folder / "catalog.csv")["north_m"], table["north_m"], rtol=0, atol=1e-3)
    assert catalog.to_xarray()["depth_m"].sel(event_id="7") == table.loc["7", "depth_m"]
    assert catalog.to_obspy()[6].origins[0].depth == pytest.approx(table.loc["7", "depth_m"])


def test_awkward_ids_stay_text_in_every_format_and_never_become_paths(located, tmp_path):
    ids = ["=1+1", "../../up", "<a b>", "007", "7", "@x", "é", "-3"]
    catalog = located[1]
    renamed = replace(
        catalog,
        events=catalog.events | {"event_id": np.array(ids, object)},
        arrivals=catalog.arrivals | {"event_id": np.repeat(np.array(ids, object), 16)},
    )
    renamed.write(tmp_path / "a/b", "csv", "quakeml", "hyp", "scat", "reloc")
    assert {path.parent.name for path in tmp_path.rglob("*") if path.is_file()} == {"b", "scatter"}
    assert (tmp_path / "a/b/catalog.csv").read_text().splitlines()[1].startswith("'=1+1,")
    assert _validate(str(tmp_path / "a/b/catalog.xml"))
    for name in ("catalog.csv", "catalog.xml"):
        (tmp_path / "study.toml").write_text(f'[data]\nevents = "a/b/{name}"')
        assert ensemble.load_study(tmp_path / "study.toml").event_ids.tolist() == ids
    assert pandas.read_csv(tmp_path / "a/b/catalog.reloc.ids.csv", dtype=str)["event_id"][3] == "007"


def test_names_that_a_format_cuts_stay_distinct():
    codes = distinct_codes(["BOREHOLE-1", "BOREHOLE-2", "BOREHOLE", "BOREHOL1", "A B"], 8)
    assert len(set(codes.values())) == 5 and max(map(len, codes.values())) == 8
    assert (codes["BOREHOLE"], codes["BOREHOL1"], codes["A B"]) == ("BOREHOLE", "BOREHOL1", "A_B")


def test_a_local_frame_gives_valid_quakeml_and_a_refusal_where_degrees_are_needed(uniform, tmp_path):
    catalog = ensemble.locate(uniform.path)
    catalog.write(tmp_path, "quakeml")
    assert _validate(io.BytesIO((tmp_path / "catalog.xml").read_bytes()))
    assert "Give the study a crs" in refusal(catalog.write, tmp_path, "geojson")
    assert 'nearest: "geojson"' in refusal(catalog.write, tmp_path, "geojsn")


def test_a_model_is_written_for_nonlinloc_sofi3d_and_paraview(uniform, tmp_path):
    uniform.write("velocity.csv", "top_m,vp_m_s,vs_m_s,density_kg_m3\n0,4000,2000,2200\n2250,5000,2900,2600\n")
    uniform.set("grid", "east_m = [-5000, 5000]\nnorth_m = [-5000, 6000]\ndepth_m = [0, 8000]")
    files = model_files(ensemble.load_study(uniform.path), ["nonlinloc", "sofi3d", "vtk"], 500, None)
    Folder.at(tmp_path).write_all(files, overwrite=False)
    grid = NLLGrid(str(tmp_path / "model.S.mod.hdr"))
    assert (grid.nx, grid.ny, grid.nz, grid.x_orig, grid.type) == (21, 23, 17, -5.0, "SLOW_LEN")
    np.testing.assert_allclose(grid.array[3, 4, 3:6], [500 / 2000, 250 / 2000 + 250 / 2900, 500 / 2900], rtol=1e-6)
    sizes = json.loads(files["model.json"])
    density = np.fromfile(tmp_path / "model.rho", "<f4").reshape([int(sizes[key]) for key in ("NZ", "NX", "NY")])
    np.testing.assert_allclose(density[22, 20], [2200] * 5 + [2600] * 12, rtol=1e-6)
    mesh = meshio.read(tmp_path / "model.vtk")
    expected_m_s = np.where(mesh.points[:, 2] > -2250, 4000, 5000)
    np.testing.assert_allclose(mesh.point_data["vp_m_s"].ravel(), expected_m_s, rtol=1e-6)
