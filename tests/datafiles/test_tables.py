"""Failure times, times between failures and counts per period."""

import random
import re

import pytest

from pytest_faultseed.common import InputError
from pytest_faultseed.datafiles import tables
from tests.datafiles.helpers import at, read, seen

TIMES = "FN,IF,FT\n1,4,4\n2,6.5,10.5\n3,15,25.5\n4,40,65.5\n"
COUNTS = "T,FC,CFC\n1,9,9\n2,5,14\n3,2,16\n"


def short(value):
    return ascii(value)[:40] if isinstance(value, str | bytes) else ""


def column(name, *cells):
    return "\n".join([name, *map(str, cells)])


def counted(name, *periods):
    return column(f"{name};Failures", *(f"{one};{n}" for one, n in zip(periods, (9, 5, 2), strict=True)))


@pytest.mark.parametrize(
    "content",
    [
        TIMES,
        TIMES.encode("utf-16"),
        TIMES.replace(",", ";").replace(".", ","),
        TIMES.replace(",", "\t").lower(),
        f"Failure times\nDate,2024-03-01\n\n{TIMES}Total,65.5,\n\nSource: our own test bench\n",
        f"```\n{TIMES}```",
        TIMES.replace("FT\n", "FT\n,hours,(h)\n0,0,0\n"),
        TIMES.replace("1,4,4", "1,,4"),
        "FN,IF,FT\n4,40,65.5\n3,15,25.5\n2,6.5,10.5\n1,4,4",
        "IF,FT\n4,=A2\n6.5,=B2+A3\n15,=B3+A4\n40,=B4+A5",
        "FT (h),IF (min),FT(s)\n4,240,14400\n10.5,390,37800\n25.5,900,91800\n65.5,2400,235800",
        "CFC,T\n1,4\n2,10.5\n3,25.5\n4,65.5",
        "Failures,Time\n1,4\n2,10.5\n3,25.5\n4,65.5",
        ",time,severity\n0,4,2\n1,10.5,1\n2,25.5,3\n3,65.5,3",
        "Date,TBF\n2024-01-01,4\n2024-01-04,6.5\n2024-01-05,15\n2024-02-01,40",
        *(
            column(name, 4, 10.5, 25.5, 65.5)
            for name in ("FT", "Time", "failure_time", "FailureTimes", "Cumulative time (h)", "Hours", "TTF")
        ),
        *(
            column(name, 4, "6,5", 15, 40)
            for name in (
                *("IF", "TBF", "gap", "Interval", "interfailure_time", "Inter-failure times"),
                *("Time between failures", "Hours since last failure", "Time (since last)"),
            )
        ),
        column("Time between errors xk (days)", 4, 6.5, 15, 40),
        column("timebetweenfailures", 4, 6.5, 15, 40),
        column("IF", "0 days 04:00:00", "6:30:00", "15:00:00", "1 day, 16:00:00"),
        "Reported,by the night shift\n" + column("IF", 4, 6.5, 15, 40),
        "Failures\n\n" + column("IF", "hours", 4, 6.5, 15, 40),
        "Seconds\n  1   4  1\n  2  6.5  3\n  3  15  1\n  4  40  9",
        "\r\nHours\t\t\r\n1\t4\t1\r\n2\t6,5\t1\r\n\r\n3\t15\t1\r\n4\t40\t1\r\n",
        "Bug no,Summary,Time\n3,slow,4\n12,blank,10.5\n7,hangs,25.5\n40,slow again,65.5",
    ],
    ids=short,
)
def test_failure_times(content):
    assert seen(content) == at("times", [4, 10.5, 25.5, 65.5])


@pytest.mark.parametrize(
    "content",
    [
        COUNTS,
        COUNTS + "Total,16,\n",
        COUNTS + ",16,\n",
        COUNTS.replace("14", "14,after the holidays"),
        COUNTS.replace("CFC\n", "CFC\n0,0,0\n"),
        "T,CFC\n1,9\n2,14\n3,16",
        "FC,CFC,T,IT\n9,9,1,1\n5,14,2,1\n2,16,3,1",
        "T,FC,E,F,C\n1,9,0.05,4,1\n2,5,0.06,20,0\n3,2,0.1,1,0.5",
        "N,Week,Test hours,Bugs found,Bugs fixed\n1,1,40,9,1\n2,2,35,5,7\n3,3,50,2,8",
        "Week,Failures (cumulative),Failures (%)\n1,9,56.3\n2,14,31.3\n3,16,12.5",
        "Week,Defects per week\n3,2\n2,5\n1,9",
        "Length,Number of faults\n1,9\n1,5\n1,2",
        "fault,kind,time,count\nweek 1,real,1,9\nweek 2,real,2,5\nweek 3,real,3,2",
        column("Failures", 9, 5, "2.0"),
        counted("Week", 1, 2, 3),
        counted("Week", 0, 1, 2),
        counted("Week", 14, 15, 16),
        counted("T", 0, 1, 2),
        counted("Year", 2021, 2022, 2023),
        counted("Sprint", "Sprint 9", "Sprint 10", "Sprint 11"),
        counted("Week", "2020-W52", "2020-W53", "2021-W01"),
        counted("Month", "2023-11", "2023-12", "2024-01"),
        counted("Month", "Dec 2023", "Jan 2024", "February 2024"),
        counted("Quarter", "Q4 2023", "Q1 2024", "Q2 2024"),
        counted("Month", "Nov", "Dec", "Jan"),
        counted("Interval", "0-1", "1-2", "2-3"),
        counted("Date", "2024-02-28", "2024-02-29", "2024-03-01"),
        counted("Date", 20240228, 20240229, 20240301),
        counted("T", 45352, 45353, 45354),
        counted("Month", "Nov-23", "Dec-23", "Jan-24"),
        counted("Month", 202311, 202312, 202401),
        counted("Month", 11, 12, 1),
        counted("Week", "2023-51", "2023-52", "2024-01"),
        counted("Week", "KW 52", "KW 53", "KW 1"),
        counted("Date", "28-Feb", "29-Feb", "1-Mar"),
        counted("Date", "Dec 31", "Jan 1", "Jan 2"),
        "Month,Failures\nMar-24,2\nFeb-24,5\nJan-24,9",
        "Month,Failures\nJanuary,2\nDecember,5\nNovember,9",
        "Week,Failures\nWeek 3 (Jan 15),2\nWeek 2 (Jan 8),5\nWeek 1 (Jan 1),9",
        "Year,Month,Failures\n2023,11,9\n2023,12,5\n2024,1,2",
        "Week,Created,Resolved\n1,9,2\n2,5,6\n3,2,4",
        "weeknumber,numfailures\n1,9\n2,5\n3,2",
        "Test cycle,Defects logged during each cycle\n1,9\n2,5\n3,2",
        "Day,cum SW fail\n1,9\n2,14\n3,16",
        "Week,Total GUI defects\n3,16\n2,14\n1,9",
        "Week,Bug no,Remark,Bugs\n1,4,calm,9\n2,20,busy,5\n3,31,late,2",
        "Days\n1 9 1 1\n2 5 1 2\n3 2 1.0 1\n",
        "Build,Bugs\n101,9\n105,5\n120,2",
        "fault,kind,time,cumulative\nw1,real,1,9\nw2,real,2,14\nw3,real,3,16",
    ],
    ids=short,
)
def test_counts_per_period(content):
    assert seen(content) == at("periods", [1, 2, 3], [9, 14, 16])


@pytest.mark.parametrize(
    ("content", "ends"),
    [
        (counted("Month", "Jan", "Feb", "Jun"), [1, 2, 6]),
        (counted("Date", "Mar 1", "Mar 8", "Apr 5"), [7, 14, 42]),
        (counted("Month", "2023-12-01", "2024-01-01", "2024-02-01"), [31, 62, 93]),
        (counted("Month", 45261, 45292, 45323), [31, 62, 93]),
        (counted("Hours", "100-110", "110-130", "130-135"), [10, 30, 35]),
        (counted("Days", "1-5", "6-10", "11-30"), [5, 10, 30]),
        ("Year,Month,Failures\n2022,11,9\n2022,12,5\n2024,1,2", [1, 2, 15]),
        ("Start,End,Failures\n0,10,9\n10,20,5\n30,60,2", [10, 20, 50]),
        (
            "From,To,Bugs\n2024-03-04,2024-03-08,9\n2024-03-11,2024-03-15,5\n2024-03-18,2024-03-18,2",
            [5, 10, 11],
        ),
        ("Hours\n1\t9\t10\t1\n2\t5\t20\t1\n3\t2\t40\t1", [10, 30, 70]),
        ("Interval,Length,Failures\n1,10,9\n2,20,5\n3,40,2", [10, 30, 70]),
    ],
    ids=short,
)
def test_where_periods_end(content, ends):
    assert seen(content) == at("periods", ends, [9, 14, 16])


@pytest.mark.parametrize(
    "content",
    [
        "Key,Status,Created\nA,Opened,01/Mar/24 9:00 AM\nB,New,04/Mar/24 9:00 PM\nC,New,21/Mar/24 9:00 AM",
        "Issue Number,Title,Comments,Created\n31,a,4,2024-03-21\n9,b,0,2024-03-04 12:00\n2,c,7,2024-03-01",
        "createdAt,number,title\n2024-03-04T12:30+00:30,9,b\n2024-03-21T00:00Z,31,a\n2024-03-01T00:00Z,2,c",
        "Bug,Reported\na,45352\nb,45355.5\nc,45372",
        column("failed_at", "2024-03-01T00:00Z", "2024-03-04T12:00Z", "2024-03-21T00:00Z"),
        column("Date", 30000, 30003.5, 30020),
    ],
    ids=short,
)
def test_an_export_of_a_bug_tracker(content):
    assert seen(content) == at("times", [0, 3.5, 20])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (counted("T", 5, 6, 20), {}, at("periods", [5, 6, 20], [9, 14, 16])),
        (counted("T", 5, 6, 20), {"start": "4"}, at("periods", [1, 2, 16], [9, 14, 16])),
        (counted("Week starting", 45352, 45359, 45373), {}, at("periods", [7, 21, 28], [9, 14, 16])),
        (counted("Month", "Jan", "Feb", "Mar"), {"start": "0"}, at("periods", [1, 2, 3], [9, 14, 16])),
        (COUNTS, {"duration": "5"}, at("periods", [1, 2, 3, 5], [9, 14, 16, 16])),
        ("Week;Failures\n1;1.200\n2;640", {}, at("periods", [1, 2], [1200, 1840])),
        ("Week,Failures\n1,1\n2,2\n3,3", {}, at("periods", [1, 2, 3], [1, 3, 6])),
        ("T,FC,E\n1,9,4\n2,5,1\n3,2,2", {"column": [("gap", "e")]}, at("periods", [4, 5, 7], [9, 14, 16])),
        (
            "Woche;Fehler\n1;9\n2;14",
            {"column": [("time", "Woche"), ("total", "Fehler")]},
            at("periods", [1, 2], [9, 14]),
        ),
        ("N,FT\n1,10\n2,20\n3,30", {}, at("times", [10, 20, 30])),
        (TIMES, {"duration": "100"}, at("times", [4, 10.5, 25.5, 65.5], duration=100)),
        (column("Time to failure", 4, 9, 2), {}, at("times", [4, 13, 15])),
        (column("Date", "2024-03-11", "2024-03-01", "2024-03-03"), {}, at("times", [0, 2, 10])),
        ("Date,Time\n2024-03-01,18:00\n2024-03-02,06:00", {}, at("times", [0, 0.5])),
        ("IF,FT\n0.33,0.3\n0.33,0.7\n0.33,1.0", {}, at("times", [0.3, 0.7, 1])),
        ("IF,FT\n1.4,1\n1.4,3\n1.4,4", {}, at("times", [1, 3, 4])),
        ("IF;FT\n0,5;0,5\n1,250;1,750", {}, at("times", [0.5, 1.75])),
    ],
    ids=short,
)
def test_other_tables(content, options, expected):
    assert seen(content, **options) == expected


@pytest.mark.parametrize(
    ("times", "options", "duration"),
    [
        ([45352, 45360.5], {}, 8.5),
        ([45352, 45360], {"start": "2024-02-29", "duration": "45371"}, 20),
        ([45352, 45360], {"duration": "30"}, 30),
        ([45352, 45360], {"start": "0"}, 45360),
        ([1709251200, 1709254800], {}, 3600),
        ([1709251200000, 1709251200500], {}, 500),
        ([20240228, 20240302], {}, 3),
        ([300, 45360], {}, 45360),
        (["45352 h", "45360 h"], {}, 45360),
    ],
)
def test_dates_written_as_numbers(times, options, duration):
    log = column("fault,kind,time", *(f"f{time},real,{time}" for time in times))
    for content in (log, column("Time", *times)):
        reading = read(content, **options)
        assert reading.log.duration == pytest.approx(duration)
        assert any("are read as" in note for note in reading.notes) == (duration != 45360)


def test_a_unit_in_the_header_rules_out_dates():
    assert read(column("Time (hours)", 45352, 45360)).log.duration == 45360


def test_a_log_joins_dates_and_times_of_day():
    log = "fault,kind,date,time\na,real,2024-03-01,18:00\nb,real,2024-03-04,06:00"
    assert read(log).log.duration == 2.5


@pytest.mark.parametrize(
    "content",
    [
        "fault,kind,time,date\na,real,1:00,2024-03-01\nb,real,30:00,2024-03-09",
        "fault,kind,time,date\na,real,1:00,\nb,real,30:00,",
        "fault,kind,time,found,new\na,real,1,45352,1\nb,real,30,45353,0",
        "fault,kind,Time (last seen)\na,real,1\nb,real,30",
    ],
    ids=short,
)
def test_logs_read_as_in_the_first_release(content):
    reading = read(content, seeded=4)
    log, notes = reading.log, reading.notes
    assert (log.seeded, log.found, log.duration) == (4, 2, 30)
    assert "Testing is taken to end at the last hit (see --duration)." in notes


@pytest.mark.parametrize(
    ("content", "given"),
    [
        ("fault,kind,time,weight\na,real,1,5\nb,real,2,3", ("time", "time")),
        ("FT,Status\n1,0\n2,1", ("time", "FT")),
        ("Woche,Failures\n2,0\n1,2", ("count", "Failures")),
    ],
)
def test_naming_the_column_settles_a_doubt(content, given):
    with pytest.raises(InputError, match=f"--column {given[0]}='{given[1]}'"):
        read(content)
    assert read(content, column=[given]).log.found == 2


@pytest.mark.parametrize(
    "content",
    [
        "Rig,ETI,Failure count,MTBF\nA,2,1,2\nA,8,2,4\nA,30,3,10\nB,5,1,5\nB,10,2,5",
        "Rig,ETI,Failure count\nA,2,1\n,8,2\n,30,3\nB,5,1\n,10,2",
        "Rig,ETI,Failures\nA,2,1.0\nA,8,2.0\nA,30,3.0\nB,5,1.0\nB,10,2.0",
        "Rig,ETI,Failures\nA,2,1\nB,5,1\nA,8,2\nB,10,2\nA,30,3",
        "Rig,Time,Failures\nA,2,1\nB,5,1\nA,8,2\nB,10,2\nA,30,3",
        "Rig,Failure number,Time\nA,1,2\nA,2,8\nA,3,30\nB,1,5\nB,2,10",
    ],
    ids=short,
)
def test_failures_that_are_numbered_for_each_unit(content):
    with pytest.raises(InputError, match="2 units that were tested side by side") as refusal:
        read(content)
    assert seen(content, column=[advised(refusal)]) == at("times", [4, 10, 16, 20, 40])


@pytest.mark.parametrize(
    ("content", "found"),
    [
        ("Woche;Week;Fehler\n1;1;9\n2;2;14\n3;3;16", 16),
        ("Week,Test hours used,cum SW fail\n1,40,9\n2,80,14\n3,120,16", 16),
        ("Week,Fehler\n1,9\n2,5\n3,2", 16),
        ("Issue Number,Created\n2,2024-03-01\n9,2024-03-04\n31,2024-03-21", 3),
        ("FN,IF\n1,4\n2,6\n5,15", 3),
    ],
    ids=short,
)
def test_the_first_advice_gives_the_likeliest_reading(content, found):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert read(content, column=[advised(refusal)]).log.found == found


def advised(refusal):
    return re.search(r"--column (\w+)='(.*?)'", str(refusal.value)).groups()


def test_counts_that_rise_and_fall_by_chance_are_summed():
    assert read("Week,Team,Failures\n1,A,1\n2,A,2\n3,A,3\n4,B,1\n5,B,2").log.found == 9
    assert read("Severity,Bugs\n3,16\n1,2\n1,3\n3,17\n4,1\n1,4").log.found == 43
    assert read("Failures,Fixed\n3,1\n5,4\n9,6\n4,2\n6,5").log.found == 27


def test_a_log_may_have_columns_that_only_sound_like_counts():
    reading = read("n,fault,kind,time,count,found\n1,a,real,1,1,2024-03-01\n2,b,real,2,1,yes")
    assert reading.log.found == 2
    assert "Not used in the estimate: 'n', 'count', 'found'" in reading.notes[-1]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("T,FC,E\n1,9,4\n2,5,1", "Not used in the estimate: 'E'"),
        ("Week,Failures\n1,9\n2,14\n3,16\n4,17", "'Failures' never falls"),
        (counted("Week", 1, 2, 4), "as in row 4, are longer"),
        (counted("T", 101, 102, 103), "run from 0 to 101"),
        (column("IF", 4, 6, 15, 25), "Row 5 equals the sum"),
        (column("IF", 4, "", 15), "such as row 3"),
        (COUNTS + "Total,17,", "a total of 17, but the rows add up to 16"),
        (column("Time to failure", 4, 6, 15), "--column gap='Time to failure'"),
    ],
    ids=short,
)
def test_what_is_assumed_is_said(content, note):
    assert note in " ".join(read(content).notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TIMES.replace("25.5", "26.5"), {}, "row 4: 'FT' goes from 10.5 to 26.5, by 16, but 'IF' is 15"),
        ("IF,FT\n400,400\n600,1001", {}, "row 3: 'FT' goes from"),
        ("IF,FT\n4,8\n6,20\n5,30", {}, "row 2: 'FT' is 8, but 'IF' is 4"),
        (TIMES.replace("3,15", "4,15"), {}, "row 4: 'FN' is '4' where 3 is next"),
        (COUNTS.replace("14", "15"), {}, "row 3: 'FC' is 5, but 'CFC' goes from 9 to 15"),
        ("T,CFC\n1,9\n2,5", {}, "row 3: 'CFC' is '5', below the '9' .* --column count='CFC'"),
        (column("Time", 4, 9, 2), {}, "row 4: 'Time' is '2', below .* --column gap='Time'"),
        (counted("Hours", 40, 35, 30), {}, "row 3: 'Hours' is '35', below .* --column gap='Hours'"),
        (counted("Week", 1, 2, 2), {}, "row 4: 'Week' is '2', the same as"),
        (counted("Week", "W1", "W10", "W2"), {}, "row 4: 'Week' is 'W2', below"),
        (counted("Month", "Jan", "Feb", "jan"), {}, "row 4: 'jan' does not follow the 'Feb' of row 3"),
        (counted("Month", "Apr", "Feb", "Mar"), {}, "row 3: 'Feb' does not follow"),
        (counted("Day", "Mon", "Tue", "mon"), {}, "row 4: the period 'mon' is in row 2 too"),
        (counted("Week", 2, 3, 1), {}, "row 4: 'Week' is '1', below .* in order.$"),
        (counted("Woche", 3, 2, 1), {}, "'Woche' may give the time"),
        (counted("Stunden", 10, 20, 50), {}, "'Stunden' may give the time"),
        (counted("Datum", "1.3.2024", "2.3.2024", "9.3.2024"), {}, "'Datum' may give the time"),
        ("Start,End,FC\n0,10,9\n5,20,5", {}, "row 3: the period begins before"),
        ("FT,Censored\n4,0\n10,0\n60,1", {}, "row 4: 'Censored' is '1', so this row may be no failure"),
        ("Time,Status\n4,F\n60,S", {}, "row 3: 'Status' is 'S'"),
        ("IF,Remark\n4,crash\n60,End of test", {}, "row 3: .* with --duration.* --column gap='IF'"),
        ("T,Fehler\n1,9\n2,five\n3,2", {}, "'Fehler' may count failures"),
        ("T;Fehler\n1;1 900\n2;1 100\n3;200", {}, "'Fehler' may count failures"),
        ("Week,Failure rate\n1,9.5\n2,5.5\n3,2.5", {}, "'Week' lists each period once"),
        ("fault,kind,Time (since last)\na,real,1\na,real,3", {}, "looks like a log"),
        ("fault,kind,time,times seen\na,real,1,9", {}, "row 2: 'times seen' is '9'"),
        (counted("Week", 1, "two", 3), {}, "row 3: the time 'two'"),
        ("T,FC\n1,9\n2,\n3,1", {}, "row 3: 'FC' is empty"),
        ("T,FC\n1,9\n2,2.5", {}, "row 3: .* no whole number"),
        ("T,FC\n1,9\n2,-1", {}, "row 3: .* is negative"),
        ("T,FC\n1,9\n2,1e9", {}, "row 3: a table has at most 1,000,000 failures"),
        ("T,FC\n1,5,9\n2,5,3", {}, "row 2: the number seems to have a comma"),
        ("T\tFC\n1\t1\t9\n2\t2\t5", {}, "row 2: it has more cells than the header"),
        ("IT,FC\n1,9\n0,5", {}, "row 3: a period with failures has no length"),
        (column("IF", 4, "#REF!", 2), {}, "row 3: the 'IF' value '#REF!'"),
        (column("IF", 4, "n/a"), {}, "row 3"),
        (column("IF", 4, 6, -20), {}, "row 4: .* goes in --duration"),
        (column("FT", 4, "=A2+1"), {}, "row 3: .* formula with no saved result"),
        (column("FT", 4, "1e300"), {}, "row 3: '1e300' is out of range"),
        ("Week,Fehler\n1,9\n2,5", {}, "'Fehler' may count failures. If so, give --column count='Fehler'"),
        ("Sprint,Week,FC\n4,1,9", {}, "each of 'Sprint', 'Week' could give the time"),
        ("name,type,time\na,seeded,1", {}, "looks like a log"),
        ("time,unit\n2,h\n30,min", {}, "row 3: the unit is 'min'"),
        ("fault,kind,time,Unit\na,real,2,hour\nb,real,30,min", {}, "row 3: the unit is 'min'"),
        ("fault,kind,time,hits\na,real,1,1\ncrash,real,2,3", {}, "row 3: 'hits' is '3', but a row"),
        ("Rig,Failures\nA,3\nA,5\nA,9\nB,2\nB,6", {}, "starts again in row 5.* a file of its own"),
        ("Rig,TBF,Failures\nA,2,1\nA,6,2\nA,22,3\nB,5,1\nB,5,2", {}, "starts again in row 5"),
        ("Week,cum bugs fixed\n1,9\n2,14", {}, "may count failures. If it is their running total"),
        ("Week,cum SW fail\n1,9\n2,5", {}, "row 3: 'cum SW fail' is '5', below"),
        ("Date,Num bug,Remark\n2024-03-01,9,calm\n2024-03-08,5,busy", {}, "'Num bug' is '.' where 1 is next"),
        ("Issue no,Title,Time\n2,a,1\n9,b,4\n9,b,4", {}, "listed twice"),
        ("Hours\n1 9 40 1\n1 5 40 2", {}, "row 3: a CASRE file would have 4 numbers here, first 2"),
        ("Hours\n1 9 40\n2 5 40", {}, "row 2: a CASRE file .* severity"),
        ("T,FC\n", {}, "no data below the header"),
        ("1,9\n2,5", {}, "no header"),
        (COUNTS, {"column": [("count", "Bugs")]}, "no header .* has 'Bugs'"),
        (COUNTS, {"duration": "2"}, "row 4: the period at '3' is after the end"),
        (COUNTS, {"seeded": 5}, "--seeded needs a log"),
        (COUNTS, {"sheet": "A"}, "--sheet is for a workbook"),
        (column("IF", 4), {"start": "1"}, "--start has no meaning"),
    ],
    ids=short,
)
def test_contradictions_and_doubts_are_refused(content, options, message):
    with pytest.raises(InputError, match=f"^data.csv: .*{message}"):
        read(content, **options)


def test_too_many_rows(monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 2)
    with pytest.raises(InputError, match="at most 2 rows"):
        read(COUNTS)


def test_rounding_passes_and_a_slip_is_found_in_its_row():
    rng = random.Random(0)
    for _ in range(100):
        gap_digits, time_digits, time = rng.randint(1, 4), rng.randint(0, 4), 0.0
        rows = [(gap := rng.uniform(5, 500), time := time + gap) for _ in range(12)]

        def text(rows, gap_digits=gap_digits, time_digits=time_digits):
            return column("IF,FT", *(f"{gap:.{gap_digits}f},{time:.{time_digits}f}" for gap, time in rows))

        assert read(text(rows)).log.found == 12
        place = rng.randrange(12)
        rows[place] = rows[place][0] + 3, rows[place][1]
        with pytest.raises(InputError, match=f"row {place + 2}:"):
            read(text(rows))
