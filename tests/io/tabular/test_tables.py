import csv
import gzip
import io
import os
import struct
import threading
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metapop as mp
from metapop.io import limits

PLAIN = "id,x,y,area\na,1000.5,2,3.5\nb,20,4,12345.5\n007,5,6,7\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mp.read_landscape(path, **options)

    return read


def assert_plain(land):
    assert land.ids.tolist() == ["a", "b", "007"]
    assert land.xy.tolist() == [[1000.5, 2], [20, 4], [5, 6]]
    assert land.areas.tolist() == [3.5, 12345.5, 7]


SPELLINGS = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode()),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "pipes": PLAIN.replace(",", " | "),
    "aligned": PLAIN.replace(",", "   "),
    "tabs that align": "id\tx\ty\tarea\na\t\t1000.5\t2\t3.5\nb 20 4\t12345.5\n007\t5\t6\t7\n",
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "thousands": 'id,x,y,area\na,"1,000.5",2,3.5\nb,20,4,"12,345.5"\n007,5,6,7\n',
    "thousands points": "id;x;y;area\na;1.000,5;2;3,5\nb;20;4;12\u202f345,5\n007;5;6;7\n",
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title": "Patches, by area\nSurveyed,2020\n\n" + PLAIN,
    "group names": ",Position,,Size\n" + PLAIN,
    "savetxt": "# " + PLAIN.replace(",", " "),
    "blank rows and columns": PLAIN.replace("\n", ",,\n,,,,,\n  \n"),
    "remarks": PLAIN.replace("\nb", "\n# checked\nb"),
    "totals": PLAIN + "Total,,,12356\n",
    "write.csv": '"","x","y","area"\n"a",1000.5,2,3.5\n"b",20,4,12345.5\n"007",5,6,7\n',
    "write.table": '"x" "y" "area"\n"a" 1000.5 2 3.5\n"b" 20 4 12345.5\n"007" 5 6 7\n',
    "row numbers": '"id","x","y","area"\n"1","a",1000.5,2,3.5\n"2","b",20,4,12345.5\n"3","007",5,6,7\n',
    "other names": PLAIN.replace("id,x,y,area", " Patch ID ,EASTING,Y_coord,PatchSize"),
    "padded quotes": PLAIN.replace("a,1", ' "a" ,1'),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_spellings_of_one_table(read, content):
    assert_plain(read(content))


NAMES = st.text("abDd019eNA=+-#'\",;| .åß水", min_size=1, max_size=6).map(str.strip).filter(bool)


@settings(max_examples=100)
@given(
    patches=st.dictionaries(
        NAMES,
        st.tuples(st.integers(-(10**9), 10**9), st.integers(-(10**9), 10**9), st.integers(1, 10**9)),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    grouped=st.booleans(),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    order=st.permutations(range(4)),
    title=st.sampled_from(["", "Habitat patches\n\n"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
)
def test_round_trip(
    tmp_path, patches, separator, decimal, grouped, ending, encoding, quoting, order, title, case
):
    def spelled(hundredths):
        text = format(hundredths / 100, ",.2f" if grouped else ".2f")
        return text if decimal == "." else text.translate(str.maketrans(",.", ".,"))

    rows = [list(map(case, ["patch id", "x (m)", "y (m)", "area_ha"]))]
    rows += [[name, *map(spelled, values)] for name, values in patches.items()]
    text = io.StringIO(title.replace("\n", ending), newline="")
    text.seek(0, 2)
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([row[at] for at in order] for row in rows)
    (tmp_path / "t.txt").write_bytes(text.getvalue().encode(encoding))
    land = mp.read_landscape(tmp_path / "t.txt")
    assert land.ids.tolist() == list(patches)
    assert np.array_equal(np.column_stack([land.xy, land.areas]), np.array(list(patches.values())) / 100)
    assert (land.length_unit, land.area_unit) == ("m", "ha")


def test_ids_stay_text(read):
    ids = ["007", "7", "1e3", "NA", "D", "d", "#1", "=A1", "Total", "null"]
    assert (
        read("id,x,y,area\n" + "".join(f"{name},{k},0,1\n" for k, name in enumerate(ids))).ids.tolist() == ids
    )


def test_code_pages_are_stated_or_asked_for(read):
    western = read("id;x;y;Area (m²)\nÅland;1;2;3\n".encode("cp1252"))
    assert (western.ids[0], western.area_unit) == ("Åland", "m2")
    assert "Windows-1252" in western.notes[0]
    cyrillic = "id,x,y,area\nЛуг,1,2,3\n".encode("cp1251")
    with pytest.raises(ValueError, match="row 2.*encoding="):
        read(cyrillic)
    assert read(cyrillic, encoding="cp1251").ids[0] == "Луг"


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Area (ha)", "ha"),
        ("area_m2", "m2"),
        ("AREA [km²]", "km2"),
        ("Area..sq.km.", "km2"),
        ("AreaHa", "ha"),
        ("Area in acres", "acre"),
        ("hectares", "ha"),
        ("area (m^2)", "m2"),
        ("Area (1000 ha)", None),
    ],
)
def test_units_in_headers(read, name, unit):
    assert read(f"x,y,{name}\n1,2,3\n").area_unit == unit


def test_a_row_of_units(read):
    land = read("id,x (m),y,area\n,m,m,(ha)\na,1,2,3\n")
    assert (len(land), land.length_unit, land.area_unit) == (1, "m", "ha")


@pytest.mark.parametrize(
    ("header", "cell", "east"),
    [
        ("Lon. (decimal degrees W)", "114.5", -114.5),
        ("Long (°W)", "-114.5", -114.5),
        ("lon", "114°30'36\"W", -114.51),
        ("lon", "W 114 30.6", -114.51),
        ("lon", "-0:30:00", -0.5),
        ("lon", "114d30m36s E", 114.51),
        ("lon_w", "114° 30′ 36″", -114.51),
        ("decimalLongitude", "114,510", 114.51),
    ],
)
def test_longitudes(read, header, cell, east):
    land = read(f"{header};lat;area\n{cell};10°30'S;1\n")
    assert land.geographic
    assert land.xy[0] == pytest.approx([east, -10.5], abs=1e-12)


REFUSALS = [
    ('id,x,y,area\na,0,0,"1,234"\n', r"row 2, column 'area'.*1\.234 or 1234.*decimal="),
    ("id;x;y;area\na;0,5;0;1.234\n", "decimal="),
    ("id,x,y,area_ha,area_m2\na,0,0,1,2\n", "2 columns that could be the area.*columns="),
    ("id,x,y,area\na,19.76,60.33,1\nb,19.8,60.2,1\n", "look like degrees.*lon.*length_unit="),
    ("id,x (m),y (m),area_ha\na,19.76,60.33,1\nb,19.8,60.2,1\n", "look like degrees, not m"),
    ("id,x,area\na,0,1\n", "no column for y"),
    ("id,x,y\na,0,1\n", "no column for the area.*areas=1"),
    ("1,0,0,5\n2,1,1,6\n", "header=False"),
    (PLAIN + "c,1,oops,1\n", "row 5, column 'y': 'oops' is not a number"),
    (PLAIN + "c,1,1_0,1\n", "row 5, column 'y'"),
    (PLAIN + "\nc,1,1,-2\n", "row 6, column 'area'.*above 0"),
    (PLAIN + "c,1,1,inf\n", "row 5, column 'area'.*finite"),
    (PLAIN + "b,1,1,1\n", "row 5, column 'id'.*repeated from row 3"),
    (PLAIN + "c,n/a,1,1\n", "row 5, column 'x'.*drop_incomplete=True"),
    (PLAIN + "c,1,1,1,5\n", "row 5.*5 cells"),
    ("id,x,y,area\n1,10,20,3,5\n2,11,21,4,5\n", "row 2.*5 cells"),
    ("id x y area note\na 1 2 3 wet\nb 1 3 7\n", "row 3.*write NA"),
    (PLAIN + "c,1", "truncated"),
    (PLAIN + '"c,1,1,1\nd,2,2,2\n', "inside quotes"),
    ("lon,lat,area\n114.9-,5,1\n", "not a longitude"),
    ("lon,lat,area\n51°N,5,1\n", "not a longitude"),
    ("lon,lat,area\n51,114,1\n", "not a latitude"),
    ("x (m),y (km),area\n1,1,1\n", "differ in unit"),
    ("x (m),y,area\nkm,km,ha\n1,1,1\n", "below its name says km"),
    ("", "is empty"),
    (",,\n \n", "is empty"),
    ("id,x,y,area\n", "no rows of data"),
    (bytes(range(256)) * 8, "binary"),
    (gzip.compress(PLAIN.encode())[:-12], "truncated"),
    (b"PK\x03\x04" + bytes(40), "truncated"),
    ("<html><body>Not found</body></html>", "web page"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals_name_their_cause(read, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


def test_options_settle_what_the_file_leaves_open(read):
    doubtful = 'id,x,y,area\na,0,0,"1,234"\n'
    assert [read(doubtful, decimal=mark).areas[0] for mark in ".,"] == [1234, 1.234]
    degrees = "x,y,area\n19.76,60.33,1\n19.8,60.2,1\n"
    assert read(degrees, columns={"lon": "x", "lat": "y"}).geographic
    assert not read(degrees, length_unit="km").geographic
    assert_plain(read(PLAIN.partition("\n")[2], header=False, columns=["id", "x", "y", "area"]))
    assert_plain(
        read(PLAIN.replace("id,x,y,area", "1,2\nk,l,m,n"), header=2, columns=["id", "x", "y", "area"])
    )
    assert read("x,y\n1,2\n3,4\n", areas=2).areas.tolist() == [2, 2]
    assert read("x,y,area,q\n1,2,3,0.5\n", columns={"quality": "Q"}).effective_areas.tolist() == [1.5]
    with pytest.raises(ValueError, match="says ha, but area_unit='m2'"):
        read("x,y,area_ha\n1,2,3\n", area_unit="m2")


def test_incomplete_rows_are_dropped_and_counted(read):
    land = read(
        PLAIN + "c,NA,1,1\nd,1,1,-9999\n,1,1,1\ne,1,1,0\nf,1,lost,1\n", drop_incomplete=True, missing="lost"
    )
    assert_plain(land)
    assert any("Dropped 5 incomplete rows of 8" in note for note in land.notes)


def test_limits(read, monkeypatch, tmp_path):
    with pytest.raises(ValueError, match="limit of 1,000,000 characters"):
        read(PLAIN + "c" * 1_000_001 + ",1,1,1\n")
    with pytest.raises(ValueError, match="limit of 1,000 characters"):
        read(PLAIN + "c" * 1_001 + ",1,1,1\n")
    monkeypatch.setattr(limits, "BYTES", 1000)
    with pytest.raises(ValueError, match="1,000 bytes when unpacked"):
        read(gzip.compress(PLAIN.encode() * 100))
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", PLAIN * 100)
    with pytest.raises(ValueError, match="1,000 bytes when unpacked"):
        mp.read_landscape(tmp_path / "t.zip")
    monkeypatch.setattr(limits, "ROWS", 2)
    with pytest.raises(ValueError, match="limit of 2 rows"):
        read(PLAIN)


def test_rows_keep_their_numbers_across_blocks(read):
    rows = "".join(f"p{k},{k},0,1\n" + "\n" * (k == 10) for k in range(12_000))
    assert read("id,x,y,area\n" + rows).xy[:, 0].tolist() == list(range(12_000))
    with pytest.raises(ValueError, match="row 12003, column 'x'"):
        read("id,x,y,area\n" + rows + "q,?!,0,1\n")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(PLAIN,), daemon=True).start()
    assert_plain(mp.read_landscape(pipe))


def test_workbooks(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Patches")
    for row in ([], ["Survey"], ["id", "x", "y", "area"], [7, 1.234, 2, "3,5"], ["007", 5, 6, 1.234]):
        sheet.append([None, *row])
    book.save(path := tmp_path / "t.xlsx")
    land = mp.read_landscape(path)
    assert (land.ids.tolist(), land.areas.tolist()) == (["7", "007"], [3.5, 1.234])
    book.copy_worksheet(sheet)["C5"] = "oops"
    book.save(path)
    with pytest.raises(ValueError, match="2 sheets.*sheet='Patches'"):
        mp.read_landscape(path)
    assert mp.read_landscape(path, sheet="patches").xy[0, 0] == 1.234
    with pytest.raises(ValueError, match="row 5, column 'x'"):
        mp.read_landscape(path, sheet=3)
    sheet["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(ValueError, match="cells in a sheet"):
        mp.read_landscape(path, sheet=2)


def test_frames():
    pd = pytest.importorskip("pandas")
    frame = pd.read_csv(io.StringIO(PLAIN), dtype={"id": str})
    for source in (frame, frame.set_index("id"), frame.convert_dtypes(), frame.to_dict("list")):
        assert_plain(mp.read_landscape(source))
    gappy = frame.convert_dtypes()
    gappy.loc[1, "y"] = pd.NA
    assert mp.read_landscape(gappy, drop_incomplete=True).ids.tolist() == ["a", "007"]


def test_the_example_is_labelled_and_has_networks():
    land = mp.example_landscape()
    assert (len(land), land.length_unit, land.area_unit) == (150, "km", "ha")
    assert "synthetic" in land.notes[0]
    assert sum(len(network) > 5 for network in land.networks(1.5)) >= 4


def test_real_tables(data):
    aland = mp.read_landscape(
        data / "aland/patch_data.csv", length_unit="km", area_unit="m2", drop_incomplete=True
    )
    assert (len(aland), aland.geographic) == (4292, False)
    assert any("planar ones were used" in note for note in aland.notes)
    meadows = mp.read_landscape(data / "parnassius/Landscape.csv")
    assert meadows.capacity(mp.Exponential(1.0)).value == pytest.approx(236.01812, abs=1e-5)
    assert (meadows.xy[:, 0] < 0).all()


def test_opendocument_and_its_repeated_cells(tmp_path):
    def cells(*values):
        kind = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return "".join(map(kind.format, values))

    def book(last):
        rows = "".join(
            f"<table:table-row>{cells(*row.split(','))}</table:table-row>" for row in PLAIN.split()
        )
        rows += f'<table:table-row table:number-rows-repeated="1000000">{last}</table:table-row>'
        with zipfile.ZipFile(path := tmp_path / "t.ods", "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            archive.writestr(
                "content.xml", f'<office:body><table:table table:name="S">{rows}</table:table></office:body>'
            )
        return path

    empty = '<table:table-cell table:number-columns-repeated="1000"/>'
    assert_plain(mp.read_landscape(book(empty)))
    with pytest.raises(ValueError, match="cells in a sheet"):
        mp.read_landscape(book(empty + cells("far")))


def test_binary_workbooks_and_their_far_cells(tmp_path):
    pytest.importorskip("python_calamine")

    def record(kind, body=b""):
        """MS-XLSB 2.1.4: the type and the length take a second byte from 128 on."""
        heads = [[n] if n < 128 else [n % 128 + 128, n // 128] for n in (kind, len(body))]
        return bytes(heads[0] + heads[1]) + body

    def text(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    def row(index, words, first=0):
        cells = (record(6, struct.pack("<II", k, 0) + text(word)) for k, word in enumerate(words, first))
        return record(0, struct.pack("<I13x", index)) + b"".join(cells)

    def book(last):
        rows = b"".join(row(k, [*line.split(","), "long " * 30]) for k, line in enumerate(PLAIN.split()))
        sheet = record(129) + record(148, struct.pack("<4I", 0, 3, 0, 4)) + record(145) + rows + last
        entry = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("S"))
        link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
        with zipfile.ZipFile(path := tmp_path / "t.xlsb", "w") as archive:
            archive.writestr("[Content_Types].xml", "<Types/>")
            archive.writestr("xl/_rels/workbook.bin.rels", link)
            archive.writestr("xl/workbook.bin", entry + record(144) + record(157) + record(132))
            archive.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
        return path

    blank = row(2**20 - 1, []) + record(1, struct.pack("<II", 2**14 - 1, 0))  # a format, with no value
    assert_plain(mp.read_landscape(book(blank)))
    with pytest.raises(ValueError, match="cells in a sheet"):
        mp.read_landscape(book(row(2**20 - 1, ["far"], 2**14 - 1)))
