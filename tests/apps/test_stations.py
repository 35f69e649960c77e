"""Files of stations."""

import io
import json

import pytest

from dtnd.apps.common.positions import Position, distance
from dtnd.apps.common.stations import Station, by_distance, read_stations
from tests.apps.in_process import dtn
from tests.support import failure, rows, shared


def read(text, encoding="utf-8"):
    return read_stations(io.BytesIO(text.encode(encoding)))


def geojson(*geometries, **properties):
    return json.dumps({"features": [{"properties": properties, "geometry": each} for each in geometries]})


@pytest.mark.parametrize(
    ("name", "origin", "nearest", "phone"),
    [
        ("charlotte-fire-stations.geojson", Position(35.258, -80.892), "FIRE STATION 13", ""),
        ("charlotte-hospitals.geojson", Position(35.212, -80.825), "Presbyterian Hospital", "384-4000"),
        ("trafford-hospitals.geojson", Position(53.454, -2.370), "Trafford General Hospital", ""),
        ("takamatsu-hospitals.csv", Position(34.339, 134.059), "高松市夜間急病診療所", "087-839-2299"),
    ],
)
def test_public_files_give_the_nearest_station(name, origin, nearest, phone):
    with open(shared(f"data/places/{name}"), "rb") as file:
        first, second, *_ = by_distance(read_stations(file).stations, origin)
    assert (first.name, first.phone) == (nearest, phone)
    assert distance(origin, first.position) < 200
    assert second.name != nearest


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Stations\n\nNAME;Latitude;Longitude;Tel\nSüd;10,5;20,5;112\n", "cp1252"),
        ('name,phone,WKT\nSüd,112,"POLYGON ((20 10, 21 10, 21 11, 20 10))"\n', "utf-8-sig"),
        (geojson({"coordinates": ["20.5", "10.5", 99]}, Name="Süd", phone=112), "utf-16"),
        (geojson({"coordinates": [[[[20, 10], [21, 10]]], [[[21, 11]]]]}, FacName="Süd", tel="112"), "utf-8"),
        (geojson({"geometries": [{"coordinates": [20.5, 10.5]}]}, None, name="Süd", sms="112"), "utf-8"),
    ],
)
def test_points_and_outlines_read_alike(text, encoding):
    assert read(text, encoding).stations == (Station("Süd", Position(10.5, 20.5), "112"),)


def test_an_outline_may_straddle_the_date_line():
    (station,) = read(geojson({"coordinates": [[[179.9, -16], [-179.7, -17]]]})).stations
    assert (station.position.lat, station.position.lon) == pytest.approx((-16.5, -179.9))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (geojson({"coordinates": [375000, 395000]}), "feature 1: .* WGS 84"),
        (geojson({"coordinates": ["a", "b"]}), "feature 1: .* WGS 84"),
        (geojson({"coordinates": [1, 7]}).replace("7", "7" * 5000), "feature 1: .* WGS 84"),
        (geojson(None), "no station in it has a position"),
        ('{"features": [', "not valid JSON"),
        ('{"name": "x"}', "not GeoJSON"),
        ("[" * 100_000, "nested too deeply"),
        ("name,lat,lon\nA,95,0\n", "row 2, column lat"),
        ("name,lat,lon\nA,5,\n", "row 2, column lon"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_a_bad_file_leaves_the_stations_as_they_were(tmp_path):
    stations = ("--home", tmp_path, "--json", "crash", "stations")
    (tmp_path / "bad.csv").write_text("name,lat,lon\nC,1,north\n")
    rows(dtn(*stations, "-", stdin=b"name,lat,lon\nA,1,1\nB,2,2\n"))
    assert "bad.csv: row 2" in failure(dtn(*stations, "-", tmp_path / "bad.csv", stdin=b"name,lat,lon\nD,1,1\n"))
    assert [row["name"] for row in rows(dtn(*stations, "--at", "3,3"))] == ["B", "A"]
