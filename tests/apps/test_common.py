"""Positions, tables and following, which the apps share."""

import io
import json
import os
import socket
import threading
import tty

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cli.apps._watching import changes
from cli.context import Context
from dtnd.apps.common import formats, gps
from dtnd.apps.common.positions import Position, distance, parse_position
from dtnd.apps.common.tables import TableError, parse_number, read_table
from tests.support import shared

COLUMNS = {"tag": ["tag id"], "name": [], "lat": ["latitude"]}
SENTENCE = b"$GPGGA,120000,4830.000,N,00215.000,W,1,05,1.2,9.2,M,,M,,"


def with_checksum(sentence):
    total = 0
    for byte in sentence[1:]:
        total ^= byte
    return b"%s*%02X\r\n" % (sentence, total)


@pytest.mark.parametrize(
    "text",
    [
        "35.5,-80.25",
        " 35.5, -80.25",
        "35,5 -80,25",
        "35,5;-80,25",
        "3.55E+01 -\uff180.25",
        "35.5N 80.25W",
        "35°30'N, 80°15'0\"W",
    ],
)
def test_a_position_is_read_as_people_type_it(text):
    assert parse_position(text) == Position(35.5, -80.25)


@pytest.mark.parametrize("text", ["", "35.5", "91,0", "0,181", "nan,0", "1,2,3", "80W 35N", "-35S 3"])
def test_what_is_no_position_or_could_be_two_is_refused(text):
    with pytest.raises(ValueError, match="not a position"):
        parse_position(text)


@given(st.floats(-90, 90), st.floats(-180, 180))
def test_a_position_survives_being_an_attribute(lat, lon):
    assert distance(parse_position(str(Position(lat, lon))), Position(lat, lon)) < 0.02


def test_a_degree_of_the_equator_is_111_km_across_the_date_line_too():
    assert distance(Position(0, 179.5), Position(0, -179.5)) == pytest.approx(111_195, abs=1)


@pytest.mark.parametrize("name", ["navika-100-fix.log", "telit-he910.log"])
def test_nmea_logs_give_the_positions_that_gpsd_gives(name):
    log = shared(f"data/nmea/{name}")
    expected = list(gps.gpsd_fixes(shared(f"data/nmea/{name}.chk").read_text().splitlines()))
    places = [
        {(round(it.position.lat, 6), round(it.position.lon, 6)) for it in each}
        for each in (expected, gps.fixes(str(log)))
    ]
    assert places[0] == places[1] != set()
    assert distance(gps.current_fix(str(log)).position, expected[-1].position) < 0.01


def test_a_serial_receiver_is_read_past_noise_and_a_wrong_checksum():
    receiver, device = os.openpty()
    tty.setraw(device)
    os.write(receiver, b"\xff\x00,M*11\r\n" + SENTENCE.replace(b"48", b"12") + b"*00\r\n" + with_checksum(SENTENCE))
    assert gps.current_fix(os.ttyname(device)).position == Position(48.5, -2.25)
    with pytest.raises(gps.GpsError, match="no fix"):
        gps.current_fix(os.ttyname(device), timeout=0.01)
    os.close(receiver)
    os.close(device)


def test_gpsd_gives_the_fix_and_the_last_fix_stands_in_when_it_has_none(tmp_path):
    def serve():
        for reports in ([{"mode": 1}, {"mode": 3, "lat": 1.5, "lon": 2.5, "speed": 4}], [{"mode": 1}]):
            with server.accept()[0] as connection:
                if connection.recv(100).startswith(b"?WATCH="):
                    connection.sendall("".join(json.dumps({"class": "TPV"} | it) + "\n" for it in reports).encode())

    assert gps.locate(tmp_path) == (None, None)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        source = f"gpsd:127.0.0.1:{server.getsockname()[1]}"
        assert gps.locate(tmp_path, gps=source) == (gps.Fix(Position(1.5, 2.5), "gpsd", speed=4), None)
        fix, problem = gps.locate(tmp_path, gps=source)
    assert (fix.position, fix.source) == (Position(1.5, 2.5), "last")
    assert fix.age > 0 and "no fix" in problem


@pytest.mark.parametrize("speed", [b"nan", b"inf", b"-1", b"fast"])
def test_a_fix_with_an_impossible_speed_keeps_its_position(speed):
    sentence = with_checksum(b"$GPRMC,120000,A,4830.000,N,00215.000,W,%s,84.4,230394,," % speed)
    assert list(gps.nmea_fixes([sentence.decode()])) == [gps.Fix(Position(48.5, -2.25), "nmea")]


def test_gpsd_may_have_an_ipv6_address_and_a_bad_one_is_named():
    sources = {"gpsd": ("127.0.0.1", 2947), "gpsd:[::1]:9": ("::1", 9), "gpsd://pi": ("pi", 2947)}
    assert {source: gps.gpsd_address(source) for source in sources} == sources
    for source in ("gpsd:a..b", "gpsd:pi:99999", "gpsd:pi:x"):
        with pytest.raises(gps.GpsError, match="not an address"):
            gps.gpsd_address(source)


def cells(data, **options):
    return [dict(row.cells) for row in read_table(io.BytesIO(data), COLUMNS, ["tag"], **options).rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_a_table_is_read_in_any_encoding_and_separator_under_a_title(encoding, separator):
    text = 'Tag list, día 1\r\n\r\n TAG ID ~Name~Latitude (deg)~Other\r\nT1~ Muñoz ~"1,5"~\r\n~~~\r\n'
    assert cells(text.replace("~", separator).encode(encoding)) == [{"tag": "T1", "name": "Muñoz", "lat": "1,5"}]


@pytest.mark.parametrize(("encoding", "name"), [("cp932", "高松市立みんなの病院"), ("cp1251", "Городская больница")])
def test_a_code_page_that_is_guessed_is_named(encoding, name):
    table = read_table(io.BytesIO(f"tag,name\nT1,{name}\n".encode(encoding)), COLUMNS)
    assert (table.rows[0].cells["name"], table.guessed_encoding) == (name, encoding)


def test_a_workbook_is_read_from_the_sheet_with_the_columns():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in (["Title"], [], [None, "Tag", "lat"], [None, 7, 1.25]):
        sheet.append(row)
    sheet["B4"].number_format = "000"
    book.save(file := io.BytesIO())
    assert cells(file.getvalue()) == [{"tag": "007", "lat": "1.25"}]


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (b"", "no header row"),
        (b"tag,lat\nT1,1,5\n", "row 2 has more cells"),
        (b'tag,name\nT1,"open\nT2,b\n', "row 2 opens a quote"),
        (b"tag,lat,latitude\n", "two columns"),
        ("tag,name\nT1,Zoë Müñoz\n".encode() + b"T2,\xe9", "line 3 has a byte"),
        (b"PK\x03\x04cut", "damaged"),
        (b"\x89PNG\r\n\x1a\n\x00\x01" + bytes(range(256)), "text"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(data, problem):
    with pytest.raises(TableError, match=problem):
        cells(data)


def test_a_bad_value_is_named_by_row_and_column():
    table = read_table(io.BytesIO(b"title\ntag;lat\n\nT1;north"), COLUMNS)
    with pytest.raises(TableError, match="row 4, column lat: 'north' is not a number"):
        table.rows[0].get("lat", parse_number)


@pytest.mark.parametrize("data", [None, b"\xff", b"[1]", b'{"v":2}', b"[" * 100_000])
def test_a_payload_of_another_shape_decodes_to_nothing(data):
    assert formats.decode(data) is None


def test_following_goes_on_after_a_restart_and_repeats_nothing(fleet):
    (node,) = fleet.open("node")
    first = node.client.publish({"type": "x"}, b"1")

    def look(client):
        return [(each.id, each) for each in client.objects("type=x", payloads=True)]

    matches = changes(Context(node.home, False), ["type=x"], look, None, None)
    assert next(matches).id == first.id
    node.kill()
    node.start().client.publish({"type": "x"}, b"2")
    assert next(matches).payload == b"2"
    matches.close()
