import io
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles.tables import MAX_UNPACKED
from tests.datafiles.helpers import at, read, seen

pytestmark = pytest.mark.filterwarnings("error")
COUNTS = [["T", "FC"], [1, 9], [2, 5], [3, 2]]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def archive(parts, packing=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", packing) as file:
        for name, data in parts.items():
            file.writestr(name, data)
    return content.getvalue()


def edited(content, old, new, **options):
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    parts[SHEET] = parts[SHEET].replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
    assert old in parts[SHEET]
    return archive(parts | {SHEET: parts[SHEET].replace(old, new)}, **options)


@pytest.mark.parametrize(
    "rows",
    [
        COUNTS,
        [["Release 4"], [], *([None, *row] for row in COUNTS), [], ["Total", None, "=SUM(C4:C6)"]],
        [*COUNTS, [None, "=SUM(B2:B4)"]],
        [["Week", "Failures\nfound"], ["1", "9"], [2.0, 5.0], [3, " 2"]],
        [["T", "FC", "CFC"], [1, 9, 9], [2, 5, "=C2+B3"], [3, 2, "=C3+B4"]],
        [["Date", "Count"], [date(2024, 2, 28), 9], [date(2024, 2, 29), 5], [datetime(2024, 3, 1), 2]],
    ],
)
def test_counts(rows):
    assert seen(workbook(Notes=[["Created", "by hand"], ["Failures"]], Data=rows)) == at(
        "periods", [1, 2, 3], [9, 14, 16]
    )


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([["IF"], [time(1, 15)], [timedelta(hours=25, minutes=30)]], {}),
        ([["FT"], [1.25], [26.75]], {"decimal": "comma"}),
        ([["IF", "FT"], [1.25, 1.25], [25.5, 26.750000000000004]], {}),
    ],
)
def test_cells_keep_their_value(rows, options):
    assert seen(workbook(A=rows), **options) == at("times", [1.25, 26.75])


def test_a_log():
    log = read(workbook(A=[["fault", "kind", "time"], [1, "real", 2], ["s", "seeded", 3]]), seeded=4).log
    assert (log.found, log.detected, log.seeded, log.duration) == (1, 1, 4, 3)


def test_a_formula_is_read_by_its_saved_result():
    content = workbook(A=[["IF"], [4], ["=2*3"]])
    assert seen(edited(content, b"<v></v>", b"<v>6</v>")) == at("times", [4, 10])
    with pytest.raises(InputError, match=r"sheet 'A': row 3: .* formula with no saved result"):
        read(content)


def test_rows_beyond_the_stated_size_are_read():
    assert read(edited(workbook(A=COUNTS), b'ref="A1:B4"', b'ref="A1:B2"')).log.found == 16


def test_the_choice_of_sheet():
    content = workbook(First=COUNTS, Notes=[["none"]], Second=[["IF"], [4]])
    assert [read(content, sheet=name).log.found for name in ("first", "Second", "1", "3")] == [16, 1, 16, 1]
    with pytest.raises(InputError, match="Choose one with --sheet: 'First', 'Second'"):
        read(content)
    with pytest.raises(InputError, match=r"no sheet 'Third'.* 'First', 'Notes', 'Second'"):
        read(content, sheet="Third")
    with pytest.raises(InputError, match="no header"):
        read(content, sheet="Notes")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "old .xls workbook, or one with a password"),
        (lambda: archive({"mimetype": "", "content.xml": "<a/>"}), "OpenDocument"),
        (lambda: archive({"data.csv": "FT\n1"}), "no .xlsx workbook"),
        (lambda: workbook(A=COUNTS)[:-200], "damaged"),
        (lambda: edited(workbook(A=COUNTS), b"</sheetData>", b"<"), "damaged"),
        (lambda: edited(workbook(A=COUNTS), b"<worksheet", b"<!DOCTYPE a><worksheet"), "DOCTYPE"),
        (lambda: edited(workbook(A=COUNTS), b"", b"", packing=zipfile.ZIP_BZIP2), "packed this way"),
        (lambda: archive({"xl/workbook.xml": bytes(MAX_UNPACKED + 1)}), "unpacks to at most 64 MiB"),
        (lambda: workbook(A=[["IF"], *[{"XFD": 1}] * 400]), "spans at most 5,000,000 cells"),
    ],
)
def test_other_files_are_named(make, message):
    with pytest.raises(InputError, match=message):
        read(make())


def test_strict_open_xml_with_its_dates():
    book = openpyxl.Workbook(iso_dates=True)
    for row in [["Date", "Count"], [date(2024, 2, 28), 9], [date(2024, 2, 29), 5], [date(2024, 3, 1), 2]]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as file:
        parts = {name: file.read(name) for name in file.namelist()}
    for space in (b"spreadsheetml", b"officeDocument"):
        usual, strict = b"schemas.openxmlformats.org/%s/2006/" % space, b"purl.oclc.org/ooxml/%s/" % space
        parts = {name: data.replace(usual, strict) for name, data in parts.items()}
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(
        b"<workbook ", b'<workbook conformance="strict" '
    )
    assert b"purl" in parts[SHEET] and b't="d"' in parts[SHEET]
    assert seen(archive(parts)) == at("periods", [1, 2, 3], [9, 14, 16])
