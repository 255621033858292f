import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

import holdloop as hl
from holdloop.blocks import limits
from support import close

CLEAN = "time,Kühler,level\n0,1250.5,-0.25\n0.5,1300,2\n90,12000.75,0.003\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]


@pytest.fixture
def read(tmp_path):
    def read(content, *columns, **options):
        path = tmp_path / "Messung 1 é.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return hl.read_table(path, *columns, **options)

    return read


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def edited(archive, old, new):
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(data, "w", 8) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return data.getvalue()


ROWS = [["time", "Kühler", "level"], [0, 1250.5, -0.25], [0.5, 1300, 2], [90, 12000.75, 0.003]]
FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "CRLF": CLEAN.replace("\n", "\r\n") + "\x1a",
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned": "  " + CLEAN.replace(",", "    "),
    "NumPy's": "# " + CLEAN.replace(",", " "),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "thousands": EUROPEAN.replace("1250", "1.250").replace("1300", "1.300"),
    "spaced thousands": EUROPEAN.replace("12000", "12\u00a0000").replace("-", "\u2212"),
    "quoted thousands": CLEAN.replace("12000.75", '"12,000.75"').replace("0.003", "3E-3"),
    "title": "Unit 4, north; trial 2\n2024-03-01\nInterval,5\n\n" + CLEAN,
    "padded title": "Export;;\n;;\n" + EUROPEAN,
    "units": "time,Kühler,level\ns,kW,1\n" + BODY,
    "units in the names": "Time [s],KÜHLER (kW), level [m] \n" + BODY,
    "units under other names": "elapsed,Kühler,level\n[min],kW,m\n" + BODY,
    "empty rows and columns": "".join(f",{line},\n,,,,\n\n" for line in CLEAN.splitlines()),
    "joined files": CLEAN.replace("\n90", "\n# restart\ntime,Kühler,level\n90"),
    "row numbers": ",t,Kühler,level\n" + "".join(f"{n},{x}\n" for n, x in enumerate(BODY.split())),
    "remarks": CLEAN.replace("level", "level,note").replace(",2\n", ',2,"valve,\nopened"\n'),
    "workbook": workbook(data=ROWS),
    "workbook with a title": workbook(notes=[["by the day shift"]], data=[["Trial"], [], *ROWS]),
    "workbook of text": workbook(data=[line.split(";") for line in EUROPEAN.split()]),
    "workbook with a formula": edited(workbook(data=ROWS), b"<v>1300", b"<f>13*100</f><v>1300"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(read, form):
    table = read(FORMS[form])
    assert table.t.tolist() == [0, 0.5, 90]
    assert table["Kühler"].tolist() == [1250.5, 1300, 12000.75]
    assert table["level"].tolist() == [-0.25, 2, 0.003]
    assert len(table.signals) == 2


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-28 23:59:30", "2024-03-01 00:00:00.25"),
        ("2024-02-29T00:59:30+01:00", "2024-03-01T00:00:00.250Z"),
        ("20240228T235930", "20240301T000000.25"),
        ("28.02.2024 23:59:30", "01.03.2024 00:00:00,25"),
        ("28/02/2024 23:59:30", "01/03/2024 00:00:00.25"),
        ("2/28/24 11:59:30 PM", "3/1/24 12:00:00.25 AM"),
        ("28-Feb-2024 23:59:30", "01-MAR-24 00:00:00.25"),
        ("Feb 28, 2024 23:59:30", "March 1, 2024 00:00:00.25"),
        ("28.02.2024;23:59:30", "01.03.2024;00:00:00,25"),
        ("00:00:00", "24:00:30.25"),
    ],
    ids=lambda stamps: stamps[0],
)
def test_timestamps_count_from_the_first(read, stamps):
    header = "date;time;y" if ";" in stamps[0] else "time;y"
    table = read(f"{header}\n{stamps[0]};1\n{stamps[1]};2\n")
    assert (table.t.tolist(), table["y"].tolist()) == ([0, 86430.25], [1, 2])


@pytest.mark.parametrize(
    "times",
    [
        [datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 2, 1, 30)],
        [datetime.time(8), datetime.time(9, 30)],
        [datetime.timedelta(hours=23), datetime.timedelta(hours=24.5)],
    ],
)
def test_a_workbooks_own_times(read, times):
    data = workbook(log=[["when", "y"], [times[0], 1], [times[1], 2]])
    assert read(data, time_unit="min").t.tolist() == [0, 90]


def test_day_and_month_are_asked_for_only_where_they_matter(read):
    text = "t,y\n01/02/2024 10:00,1\n01/02/2024 22:00,2\n"
    assert read(text, time_unit="h").t.tolist() == [0, 12]
    text += "02/02/2024 10:00,3\n"
    with pytest.raises(hl.DiagramError, match=r"row 4, column 1 .*'02/02/2024 10:00'.*day_first"):
        read(text)
    assert read(text, day_first=True, time_unit="d").t.tolist() == [0, 0.5, 1]
    assert read(text, day_first=False, time_unit="d").t.tolist() == [0, 0.5, 31]


def test_an_origin_aligns_files(read):
    assert read("t,y\n10:00,1\n10:01,2\n", origin="09:59:30").t.tolist() == [30, 90]
    epoch = "t,y\n1700000000,1\n1700000060,2\n"
    assert read(epoch, origin=1.7e9).t.tolist() == [0, 60]
    with pytest.warns(hl.HoldloopWarning, match=r"begin at 1700000000.*origin"):
        read(epoch)


def test_columns_are_chosen_by_name(read):
    text = "quality,b,stamp,a\n-,kW,s,m\nGood,1,0,Bad\nGood,-9999.00,5,4\n"
    table = read(text, ["a", "B"], time="stamp", missing=["bad", -9999, "0"])
    assert (table.signals, table.units) == (["a", "b"], {"a": "m", "b": "kW"})
    close([table.t, table["a"], table["b"]], [[0, 5], [np.nan, 4], [1, np.nan]])
    assert "quality" not in table


def test_columns_without_names_and_vectors(read):
    assert read("0,1,2\n1,,4\n")["column 3"].tolist() == [2, 4]
    assert read("t,y[0],y[1]\n0,1,2\n")["y"].tolist() == [[1, 2]]
    assert read("t,101,102\n0,1,2\n")["102"].tolist() == [2]


def test_a_column_of_text_is_refused_when_it_is_asked_for(read):
    table = read("t,y,quality\n0,1,Good\n")
    with pytest.raises(hl.DiagramError, match=r"row 2, column 3 .*'Good' is not a number"):
        table["quality"]


def test_a_doubtful_number_is_settled_by_its_neighbours_or_the_option(read):
    assert read("t;y\n0,5;1.234\n")["y"] == 1234
    assert read("t;y\n0.5;1.234\n")["y"] == 1.234
    assert read("t;y\n0;1,234\n")["y"] == 1.234
    assert read("t;y\n0;1.234\n", decimal=",")["y"] == 1234


def test_another_code_page_is_warned_of_and_can_be_named(read):
    data = "t,уровень\n0,1\n".encode("cp1251")
    assert read(data, encoding="cp1251").signals == ["уровень"]
    with pytest.warns(hl.HoldloopWarning, match=r"line 1.*Windows-1252"):
        read(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nt,a,b\n0,1,2\n1,2,Bad\n", r"row 5, column 3 \('b'\): 'Bad' is not a number"),
        ("t,a\n0,1_0\n1,2\n", "row 2, column 2 .*not a number"),
        ("t,a\n0,1\n1,inf\n", "row 3, column 2 .*not a number"),
        ("t,a\n0,1\n1,1e999\n", "row 3, column 2 .*too large"),
        ("t,a\nO,1\n1,2\n", "row 2, column 1: 'O' is neither"),
        ("O,1\n1,2\n", "row 1, column 1: 'O' is neither"),
        ("t,a\n0,1\n2,1\n1,1\n", "row 4, column 1 .*backwards, from '2' to '1'"),
        ("t,a\n02:59,1\n02:00,1\n", "row 3, column 1 .*backwards.*UTC"),
        ("t,a\n0,1\n,2\n", "row 3, column 1 .*time is missing"),
        ("t,a\n0,1\nnan,2\n", "row 3, column 1 .*not a time"),
        ("t,a\n10:00,1\nTotal,1\n", "row 3, column 1 .*'Total' is not a time"),
        ("t,a\n2023-02-28,1\n2023-02-29,1\n", "row 3, column 1 .*not a date"),
        ("t,a\n24-01-02,1\n24-01-03,1\n", "row 2, column 1 .*year"),
        ("t,a\n2024-01-01 10:00Z,1\n2024-01-01 11:00,1\n", "row 3, column 1 .*no time zone"),
        ("t;a\n0;1.234\n", "row 2, column 2 .*could be 1.234 or 1234.*decimal"),
        ("t\ta\n0\t1,234\n", "row 2, column 2 .*could be 1234 or 1.234"),
        ("t;a\n0;1,5\n1;2.5\n", "row 3, column 2 .*decimal mark ','"),
        ("t,a\n0,1\n1,2,5\n", "row 3, column 3: '5' has no name above it"),
        ("t,a,b\n0,1,2\n1,12", "row 3: the file is cut off"),
        ('t,a,note\n0,1,"open\n1,2,x\n2,3,y\n', "row 2: a quote is left open"),
        ("level,time\n1,0\n2,1\n", "could be the first column.*`time`"),
        ("t\n0\n1\n", "no column beside the time"),
        ("t,a\n", "holds no table"),
        ("", "holds no table"),
        (b"\x89PNG\0\0\0\r\0\0\1", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (b"\xd0\xcf\x11\xe0", r"Save it as \.xlsx"),
        (workbook(data=ROWS)[:-99], "damaged"),
        (workbook(a=ROWS, b=ROWS), "`sheet`. Choose from 'a', 'b'"),
        (workbook(a=[*ROWS, [91, "=1+1", 0]]), r"sheet 'a', row 5, column 2 .*'=1\+1'"),
        (edited(workbook(a=ROWS), b'<row r="4"', b'<row r="99999999999"'), "more rows"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_what_is_broken_or_in_doubt_is_refused_with_its_place(read, content, message):
    with pytest.raises(hl.DiagramError, match=f"Messung 1 é.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "levl"}, "no column 'levl'. Did you mean 'level'"),
        ({"time": "tim"}, "Did you mean 'time'"),
        ({"decimal": ";"}, "option 'decimal'"),
        ({"time_unit": "h"}, "is for timestamps"),
        ({"sheet": "a"}, "not a workbook"),
        ({"encoding": "klingon"}, "no encoding 'klingon'"),
    ],
)
def test_a_bad_option_is_refused(read, options, message):
    with pytest.raises(hl.DiagramError, match=message):
        read(CLEAN, **options)


def test_a_repeated_name_is_refused_and_its_place_serves(read):
    table = read("t,a,a\n0,1,2\n")
    assert table["column 3"] == 2
    with pytest.raises(hl.DiagramError, match=r"could mean column 2 .* or column 3"):
        table["a"]


def test_a_sheet_is_chosen_by_name(read):
    assert read(workbook(a=ROWS, b=ROWS[:2]), sheet="B").t.tolist() == [0]


def test_limits_are_refused_by_name(read, monkeypatch):
    with pytest.raises(hl.DiagramError, match="limit of 20,000,000 cells"):
        read("0" + ",1" * 5000 + "\n" + "1,2\n" * 5000)
    monkeypatch.setattr(limits, "MOST_TABLE_BYTES", 2**20)
    with pytest.raises(hl.DiagramError, match="limit of 1 MiB"):
        read(CLEAN * 20_000)
    with pytest.raises(hl.DiagramError, match="unpacks to more than the limit of 1 MiB"):
        read(edited(workbook(a=ROWS), b"<sheetData>", b"<sheetData>" + b" " * 2**21))
