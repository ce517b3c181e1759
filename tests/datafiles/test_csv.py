import pytest

from pytest_faultseed import datafiles
from pytest_faultseed.common import InputError
from pytest_faultseed.estimators import METHODS, EventLog, estimate

CLEAN = "fault,kind,time\ns1,seeded,0.5\nré,real,1.25\ns2,seeded,2\nré,real,3.5\nrè,real,4\ns1,seeded,12.5\n"
EXPECTED = EventLog.from_times([[0.5, 12.5], [2], []], [[1.25, 3.5], [4]], 12.5)
FRENCH = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return datafiles.read(content, "log.csv", datafiles.Options(**{"seeded": 3} | options)).log


def figures(log):
    return [log.duration, *(estimate(log, method).remaining for method in METHODS)]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        FRENCH,
        "sep=;\n" + FRENCH + ";;\n;;\n",
        FRENCH.replace(";", "\t").encode("utf-16"),
        CLEAN.upper(),
        CLEAN.replace("s1,seeded,12", "S1,Seeded.,12"),
        CLEAN.replace("ré,real,3", "re\u0301\u00a0,real,3"),
        CLEAN.replace(",", " , "),
        'Tests of "March, by fault kind and time\n\n' + CLEAN.replace("\nr", "\n\n,,\nr"),
        CLEAN.replace("fault,kind,time", "Fault ID,Kind,Time (h)\n,,hours"),
        CLEAN.replace("\n", ',"a, b\nc"\n').replace('time,"a, b\nc"', "time,notes"),
        "\n".join(",".join(reversed(line.split(","))) for line in CLEAN.splitlines()),
        CLEAN + "# checked\nTotal,,23.75\nfault,kind,time\n",
        CLEAN.replace("5\n", "5 h\n"),
        CLEAN.replace("1.25", "125E-2"),
        CLEAN + "s3,seeded,\n",
    ],
    ids=lambda content: ascii(content)[:30],
)
def test_as_spreadsheets_save_it(content):
    assert figures(read(content)) == figures(EXPECTED)


def of_times(*times, separator=";"):
    rows = [("fault", "kind", "time"), *((f"r{n}", "real", time) for n, time in enumerate(times))]
    return "\n".join(map(separator.join, rows))


@pytest.mark.parametrize(
    ("times", "options", "duration"),
    [
        (["2024-03-01", "2024-03-15T12:00"], {}, 14.5),
        (["2024-03-01T00:00:00Z", "2024-03-01 17:30:00+05:30"], {}, 0.5),
        (["01/03/2024", "15/03/2024"], {}, 14),
        (["3/1/24 12:00 AM", "3/15/24 6:00 PM"], {}, 14.75),
        (["01/03/2024", "02/03/2024"], {"dates": "day-first"}, 1),
        (["01/03/2024", "02/03/2024"], {"dates": "month-first"}, 31),
        (["01.03.2024", "02.03.2024"], {}, 1),
        (["1 Mar 2024", "March 4, 2024", "05-Mar-24"], {}, 4),
        (["2024-03-02"], {"start": "2024-03-01", "duration": "2024-03-11"}, 10),
        (["2024-03-02"], {"duration": "7"}, 7),
        (["0:30", "26:15:00"], {}, 26.25),
        (["45352", "45360"], {"start": "45350"}, 10),
        (["950", "1.234,5", "2 000"], {}, 2000),
        (["950", "1,234.5"], {}, 1234.5),
        (["1", "1.234"], {"decimal": "comma"}, 1234),
        (["1", "1.234"], {"decimal": "point"}, 1.234),
        (["1,250", "2,500"], {}, 2.5),
    ],
)
def test_ways_to_write_a_time(times, options, duration):
    assert read(of_times(*times), **options).duration == pytest.approx(duration)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (of_times("1", "-2"), {}, "row 3: the time '-2' is negative"),
        (of_times("1", "\u22122"), {}, "row 3: the time '-2' is negative"),
        (of_times("NaN"), {}, "row 2: the time 'NaN' is not a finite number"),
        (of_times("1", "1e999"), {}, "row 3: the time '1e999' is not a finite number"),
        (of_times("1", ""), {}, "row 3: the time is empty"),
        (of_times("1", "9"), {"duration": "8"}, "row 3: the hit at '9' is after the end"),
        (of_times("1", "9"), {"start": "2"}, "row 2: the time '1' is before --start"),
        (of_times("1"), {"duration": "nan"}, "--duration 'nan' cannot be read"),
        (of_times("1"), {"duration": "0"}, "must be above 0"),
        (of_times("950", "1.234"), {}, "row 3: the time '1.234' could hold a decimal or a thousands mark"),
        (of_times("1.5", "2,5"), {}, "row 3"),
        (of_times("1 h", "30 min"), {}, "one unit"),
        (of_times("01/01/2024", "01/02/2024"), {}, "row 3: .* day or the month first"),
        (of_times("2024-03-01", "2024-02-30"), {}, "row 3"),
        (of_times("2024-03-01T10:00Z", "2024-03-01T11:00"), {}, "row 3"),
        (of_times("2024-03-01", "5"), {}, "row 3"),
        (of_times("1", "2,5", separator=","), {}, "row 3: the time seems to have a comma"),
        ("Title\n\n" + CLEAN + "x,bug\x1b[2J,1", {}, r"row 10: the kind is 'bug\\x1b"),
        (CLEAN + ",real,1", {}, "row 8: the fault has no name"),
        (CLEAN + "s1,real,1", {}, "row 8: the fault 's1' is real here but seeded in row 2"),
        (CLEAN + "s1,seeded,", {}, "row 8: the time is empty"),
        (CLEAN + "s3,seeded,", {"seeded": 9}, "row 8: the time is empty"),
        (CLEAN + 'x,real,1,"open\ny,real,2\n', {}, "row 8: .* quotes"),
        (CLEAN, {"seeded": 1}, "2 seeded faults, more than the 1 of --seeded; .* row 4"),
        (CLEAN, {"seeded": None}, "say with --seeded"),
        ("fault,kind,time,time\n", {}, "two columns are called time"),
        ("fault,time\na,1", {}, "no header"),
        ("", {}, "no header"),
        (b"PK\x03\x04", {}, "Save the sheet as CSV"),
        (CLEAN.encode("utf-16")[:-1], {}, "text breaks"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) and "\n" not in value else "",
)
def test_doubts_and_mistakes_are_named(content, options, message):
    with pytest.raises(InputError, match=f"^log.csv: .*{message}"):
        read(content, **options)


def test_a_file_past_the_stated_size_is_refused():
    with pytest.raises(InputError, match="at most 32 MiB"):
        read(b"\n" * (datafiles.MAX_BYTES + 1))
