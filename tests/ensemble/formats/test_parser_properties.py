"""Any input gives a result or our own error. Inputs are valid files with random damage."""

import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ensemble
from ensemble import HypocloudError
from ensemble.formats import boreholes, csv_tables, growclust, nlloc_grid, polarities, recognise, source_tables, velest
from ensemble.formats.dates import iso_time, parse_moment_s
from ensemble.formats.dt import read_differential_times
from ensemble.formats.text import Source
from ensemble.formats.xyz import read_surface
from ensemble.records.notes import Notes
from ensemble.records.where import Where
from ensemble.store.folder import Folder
from ensemble.study.importing.control_file import import_control_file
from ensemble.study.shots import read_shots
from tests.studies import write_uniform_study

AWKWARD = [
    "",
    "nan",
    "-inf",
    "1e400",
    "1e30",
    "-1",
    "0",
    "1e-320",
    "99999999999999999999",
    "1,5",
    "²",
    "#",
    '"',
    "*",
    ">",
    "\n",
    "\r",
    "\0",
    "\t",
    ";",
    "-999",
]
CHANGES = st.lists(
    st.tuples(st.integers(0, 10_000), st.sampled_from(AWKWARD) | st.text(max_size=6)), min_size=1, max_size=3
)
PICK = "A1 ? ? ? P U 20200101 0000 1.5 GAU 0.01 -1 -1 -1 1 > 0.5\n"
EVENT = "2020 1 1 0 0 1.5 48.0 11.0 3.0 1.0 0 0 0 7\n"
READERS = {
    "stations": (recognise.read_stations, "net,sta,lat,lon,elevation_km,pick_sigma_ms\nXX,A1,48,11,0.5,20\n"),
    "station.dat": (recognise.read_stations, "A1 48 11 500\nA2 48.1 11 500\n"),
    "GTSRCE": (recognise.read_stations, "GTSRCE A1 LATLONDM 48 1 N 11 2 E 0 0.5\n"),
    "REAL": (recognise.read_stations, "11.5 46.25 ZZ A1 HHZ 0.310\n"),
    "minutes": (recognise.read_stations, "A1 46 15.0 S 11 30.0 W 310\n"),
    "station cards": (
        recognise.read_stations,
        "  AB1 4615.00S 1130.00  310  0.10\nAB1   ZZ  HHZ  46 15.0000S 11 30.0000W 310\n",
    ),
    "sta": (recognise.read_stations, "(a4,f7.4,a1,1x,f8.4,a1,1x,i4)\nAB1 46.2500S  11.5000W  310\n"),
    "epochs": (
        recognise.read_stations,
        "sta,lat,lon,x_km,y_km,start_time,end_time\nA1,48,11,1,2,2020-01-01,2021-01-01\n",
    ),
    "HYPO71": (recognise.read_picks, "AB1 IPU0 310407101505.90       06.56 S 2\nAB2 EP 1 3104071015 5.87\n\n"),
    "archive": (
        recognise.read_picks,
        "203104071015 50046 1184 11E2431  220\nAB1  ZZ  HHZ IPU02031 4 71015  590         656ES 2\n",
    ),
    "CNV": (recognise.read_picks, "310407 1015  5.00 46.1973N  11.4052E   2.20   1.00\nAB1 P0  0.90AB1 S2  1.56\n"),
    "Nordic": (
        recognise.read_picks,
        f"{' 2031  4 7 1015  5.0 L  46.197  11.405  2.2  TES':<79}1\n"
        " STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7\n KA1  SZ IP   0   1015  "
        "5.90\n",
    ),
    "QuakeMigrate": (
        recognise.read_picks,
        "Station,Phase,ModelledTime,PickTime,PickError\nA,P,0,2022-05-03T10:00:00Z,1\n",
    ),
    "reloc": (recognise.read_events, "1 47.2 11.2 3.9 0 0 0 1 1 1 2022 5 3 10 0 0.0 1.0 20 20 0 0 0.01 -9 1\n"),
    "twins": (recognise.read_events, "id,time,x_m,y_m,z_km,depth_m\n1,2020-01-01T00:00:01,1,2,3,3000\n"),
    "shots": (read_shots, "shot_id,east_m,north_m,depth_m\n1,1,2,3\n"),
    "mod": (velest.read_profiles, "title\n2\n4.5 -0.5 1\n5.5 2.0 1\n1\n2.6 -0.5 1\n"),
    "picks": (
        recognise.read_picks,
        "event_id;station;phase;time;sigma_s;weight\n1;A1;P;13.01.2020 00:00:01,5;0,01;1\n",
    ),
    "NLLOC_OBS": (recognise.read_picks, f"PUBLIC_ID a\n{PICK}\n{PICK.replace('GAU', 'QUAL')}"),
    "hyp": (
        recognise.read_picks,
        'NLLOC "a" "LOCATED"\nHYPOCENTER x 1 y 2\nGEOGRAPHIC OT 2020 1 1 0 0 1 Lat 2 Long 1 Depth 3\nTRANSFORM '
        f"NONE\nPHASE ID\n{PICK}END_PHASE\n",
    ),
    "pha": (recognise.read_picks, f"# {EVENT}A1 1.5 1 P\n"),
    "events": (
        recognise.read_events,
        "event_id,time,east_m,north_m,depth_km,mag\n1,2020-01-01T00:00:01+01:00,1,2,3,1\n",
    ),
    "event.dat": (recognise.read_events, "20200101 150 48.0 11.0 3.0 1.0 0 0 0 7\n"),
    "evlist": (recognise.read_events, EVENT),
    "corrections": (csv_tables.read_corrections, "station,phase,correction_s\nA1,P,0.1\n"),
    "dt.cc": (read_differential_times, "# 1 2 0.0\nA1 0.1 0.9 P\n# 1 3 -999\nA1 0.1 0.9 S\n"),
    "dt.ct": (read_differential_times, "# 1 2\nA1 1.1 1.0 0.9 P\n"),
    "xyz": (read_surface, "x y z\n0 0 1\n1,0,1\n0;1;1,5\n"),
    "wells": (boreholes.read_well_points, "well,east_m,north_m,depth_m,md_m\nA,1,2,3,0\nA,1,2,9,6\n"),
    "check shots": (
        boreholes.read_check_shots,
        "source_east_m,source_north_m,source_elevation_m,md_m,time_ms,phase\n1,2,3,4,5,S\n",
    ),
    "polarities": (
        polarities.read_first_motions,
        "event_id,sta,polarity,azimuth_deg,takeoff_deg,onset,amp_p,amp_s\n1,A,U,1,2,e,3,4\n",
    ),
    "SKHASH": (polarities.read_first_motions, "event_id,station,p_polarity,takeoff,azimuth,sp_ratio\n1,A,-0.5,1,2,3\n"),
    "reversals": (polarities.read_reversals, "station,start_time,end_time\nA,19940101,0\nB,,2020-01-01T10:00\n"),
    "sources": (
        source_tables.read_point_sources,
        "id,east_m,north_m,depth_m,strike_deg,dip_deg,rake_deg,mw,force_down_n\na,1,2,3,4,5,6,1,2\n",
    ),
    "wavelet": (source_tables.read_wavelet, "time_s,moment_rate_per_s\n0,0\n1,1\n2,2\n3,3\n4,3\n5,2\n6,1\n7,0\n"),
    "vzmodel": (lambda source: growclust.read_profile(source, 1.7), "0 4 0\n5 6 3.5\n"),
    "hdr": (
        lambda source: nlloc_grid.read_grid(source, Source("b", bytes(range(60, 108)), Notes())),
        "3 2 2 0 0 0 1 1 1 SLOW_LEN FLOAT\nTRANSFORM SIMPLE LatOrig 48 LongOrig 11 RotCW 0\n",
    ),
}
CONTROLS = {
    "NonLinLoc": (
        "TRANS LAMBERT WGS-84 48 11 47 49 0\nGTSRCE A LATLONDM 48 1 N 11 2 E 0 0.5\nLAYER 0 5 0.1 3 0.1 2 "
        "0\nLOCFILES picks NLLOC_OBS a b\nLOCGRID 9 9 9 0 0 -1 1 1 1\nLOCMETH EDT 90 4 -1 -1 1.7\nLOCGAU2 0.02 0.05 "
        "2\nLOCDELAY A P 1 0.1\nLOCQUAL2ERR 0.1 1\nLOCALIAS A B 2020 1 1 2021 12 31\nLOCINCLUDE A P\n"
    ),
    "GrowClust": "1\nevlist\n1\nstation.dat\n1 12\ndt.cc\nvzmodel\na\nb\nc\n1.7 0\n0 9 1\n0 9 1\n0.6 80 0.2\n0 0 0 0\n",
    "GrowClust3D": (
        "1\nevlist\n1\nstation.dat\n1 12\ndt.cc\ntrace\nvzmodel\na\nb\n1.7 0\n0 9 1\n0 9 1\n0.6 80 0.2\n0 0 0 0\n"
    ),
    "VELEST": (
        "title\n46 -11 0 0 0 0 0\n1 0 0\n0 0\n50 0 0 1 5 0\n2 0.5 1.73 2\n1 1 1 1 1\n1 0 0 1 1\n1 1 1 0\n0 0 0 0 0 0 "
        "0\n"
        "1 5 1\nmod\nsta\n\n\n\n\n\nCNV\n"
    ),
    "hypoDD": (
        "dt.cc\ndt.ct\nevent.dat\nstation.dat\n\n\n\n\n\n3 3 100\n0 8\n2 2 1\n5 1 1 -9 -9 1 1 -9 -9 70\n2 1.7\n0 "
        "9\n5 6\n0\n7\n"
    ),
}


def damaged(text, changes):
    pieces = re.split(r"([\s,;=:]+)", text)
    for place, new in changes:
        pieces[place % len(pieces)] = new
    return "".join(pieces).encode(errors="replace")


@pytest.mark.parametrize("name", READERS)
@given(changes=CHANGES, noise=st.binary(max_size=40))
def test_a_data_file_is_read_or_refused(name, changes, noise):
    read, sample = READERS[name]
    read(Source(name, sample.encode(), Notes()))
    for content in (damaged(sample, changes), noise):
        try:
            read(Source(name, content, Notes()))
        except HypocloudError as error:
            assert str(error).startswith((name, "b:"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    Folder.at(folder).write_all({name: sample for name, (_, sample) in READERS.items()}, overwrite=False)
    return folder


@pytest.mark.parametrize("program", CONTROLS)
@given(changes=CHANGES)
def test_a_control_file_is_refused_or_gives_a_study_that_loads(folder, program, changes):
    for content in (CONTROLS[program].encode(), damaged(CONTROLS[program], changes)):
        (folder / "control").write_bytes(content)
        try:
            Folder.at(folder / "out").write_all(import_control_file(folder / "control").files, True)
        except HypocloudError:
            assert content != CONTROLS[program].encode()
        assert ensemble.load_study(folder / "out/study.toml").settings.model is not None


@pytest.mark.parametrize("name", ["study.toml", "velocity.csv", "stations.csv", "events.csv"])
@given(changes=CHANGES)
def test_a_whole_study_is_checked_or_refused(folder, name, changes):
    study = write_uniform_study(folder / "study", events=2)
    study.write(name, damaged(study.read(name), changes))
    with suppress(HypocloudError):
        assert ensemble.check(study.path).stations > 0


@given(st.integers(-2 * 10**15, 4 * 10**15))
def test_a_written_time_reads_back(microseconds):
    assert parse_moment_s(Where("a"), iso_time(microseconds / 1e6)) == pytest.approx(
        microseconds / 1e6, rel=0, abs=2e-6
    )
