import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from optfish import InputError
from optfish.data import cells, tables, workbooks
from optfish.data.at_age import age_table
from optfish.data.lowestoft import read_lowestoft
from optfish.data.series import named_series, usual_series
from optfish.data.tables import read_sheet
from optfish.data.units import split_unit
from optfish.data.year_tables import read_year_tables
from optfish.wording import on_command_line

CLEAN = "year,catch,cpue\n2001,1200.5,0.75\n2002,0,NA\n2003,980.25,0.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {"catch": {2001: 1200.5, 2002: 0, 2003: 980.25}, "index": {2001: 0.75, 2003: 0.5}}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def found(source, **options):
    read = read_year_tables([source], **options)
    roles = ("biomass", "catch", "index")
    return {role: series.values.to_dict() for role in roles for series in usual_series(read, role, "", [])}


AS_SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": SEMICOLONS,
    "grouped digits": SEMICOLONS.replace("1200", "1.200"),
    "quoted groups": CLEAN.replace("1200.5", '"1,200.5"'),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Hake, 2001-2003, by fleet\nExported,2024\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,,\n\n"),
    "capitals": CLEAN.upper(),
    "padding": CLEAN.replace(",", " ,  "),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "years out of order": "year,catch,cpue\n2003,980.25,0.5\n2001,1200.5,0.75\n2002,0,\n",
    "spaces": CLEAN.replace(",", "   "),
    "R row names": '"year" "catch" "cpue"\n"1" 2001 1200.5 0.75\n"2" 2002 0 NA\n"3" 2003 980.25 0.5\n',
    "unit row": CLEAN.replace("cpue\n", "cpue\n,t,kg/hour\n"),
    "totals and a source": CLEAN + "Total,2180.75,\nSource: the ministry\n",
    "comments": "# " + CLEAN.replace("2003", "# revised, twice\n2003"),
    "dates": CLEAN.replace("2001,", "2001-01-01,").replace("2002,", "1.1.2002,"),
}


@pytest.mark.parametrize("content", AS_SAVED.values(), ids=AS_SAVED)
def test_a_file_reads_alike_however_it_was_saved(saved, content):
    assert found(saved(content)) == EXPECTED


def test_a_windows_code_page_reads_with_a_warning(saved):
    with pytest.warns(UserWarning, match="line 1: not UTF-8"):
        assert found(saved(CLEAN.replace("year", "År").encode("cp1252"))) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('year,catch\n2001,"1,200"\n2002,900\n', r"line 2, catch: '1,200' could be 1200 or 1.2"),
        ("year;catch\n2001;1.200\n2002;900\n", r"line 2, catch: '1.200' could be"),
        (CLEAN.replace("980.25", "980,25"), "line 4: the number of cells is 4, and of column names 3"),
        (CLEAN.replace("1200.5", "12OO"), "line 2, catch: '12OO' is not a number"),
        (CLEAN.replace("1200.5", "1e999"), "line 2, catch: '1e999' is not a number"),
        (CLEAN.replace("2003", "2001"), "line 4: the year 2001 is also on line 2"),
        (CLEAN.replace("2003", "2003/05"), "line 4: '2003/05' is not a whole year"),
        (CLEAN.replace("2003", "20003"), "line 4: with the year 20003"),
        (CLEAN.replace("2002", ""), "line 3: the year is missing"),
        (CLEAN.replace(",0,", ',"0,'), "line 3: a quotation mark"),
        (CLEAN.replace(",NA", "").replace(",", " "), "line 3: the number of cells is 2"),
        (CLEAN.partition("\n")[2], "line 1: expected a row of column names"),
        (CLEAN.replace("cpue", "catches"), "could be the catch"),
        ("", "no rows of data"),
        (b"\xd0\xcf\x11\xe0 old Excel", "Save it as plain xlsx or CSV"),
        (b"PK\x03\x04 damaged", "not an xlsx workbook"),
    ],
)
def test_doubt_is_refused_with_its_place_and_cause(saved, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        found(saved(content))
    assert "data.csv" in str(refusal.value)


def test_the_decimal_option_settles_a_doubt(saved):
    path = saved('year,catch\n2001,"1,200"\n2002,900\n')
    assert [found(path, decimal=mark)["catch"][2001] for mark in ("point", "comma")] == [1200, 1.2]


def test_frames_are_read_with_years_in_a_column_or_the_index(saved):
    frame = pd.read_csv(saved(CLEAN))
    for source in (frame, frame.set_index("year"), frame.set_index("year").rename_axis(None), frame.convert_dtypes()):
        assert found(source) == EXPECTED


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("hake")
    for row in rows:
        sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_past_a_cover_sheet_and_a_title(tmp_path):
    rows = [["Hake"], [], ["Year", "Catch", "CPUE"], [2001, 1200.5, 0.75], [2002, 0], ["2003", "980,25", 0.5]]
    assert found(workbook(tmp_path / "hake.xlsx", rows)) == EXPECTED
    rows[4][1] = "=B4*2"
    with pytest.raises(InputError, match=r"sheet hake, row 5, Catch: '=B4\*2' is not a number"):
        found(workbook(tmp_path / "hake.xlsx", rows))


def test_sizes_past_the_limits_are_refused(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 1_000_001)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read_sheet(tmp_path / "packed.xlsx")
    monkeypatch.setattr(cells, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read_sheet(saved(CLEAN))
    monkeypatch.setattr(tables, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="file is larger than the limit"):
        read_sheet(saved(CLEAN))


XML = """<?xml version='1.0' encoding='utf-16'?>{}<Assessment><FishStock>had.27.6b</FishStock>
<UnitsWeigths>tonnes</UnitsWeigths>
<FishData><Year>2002</Year><TBiomass>900</TBiomass><SSB>500</SSB></FishData>
<FishData><Year>2001</Year><TBiomass>1000</TBiomass><Catches>0</Catches></FishData></Assessment>"""


def test_standard_graphs_xml_has_a_stock_a_unit_and_missing_elements(saved):
    path = saved(XML.format("").encode("utf-16"), "1234.xml")
    assert found(path) == {"biomass": {2001: 1000, 2002: 900}, "catch": {2001: 0}}
    (table,) = read_year_tables([path])
    assert table.is_about("haddock") and not table.is_about("cod")
    assert named_series([table], "ssb").unit == "t"


def test_xml_with_an_entity_declaration_is_refused(saved):
    with pytest.raises(InputError, match="entity declarations"):
        found(saved(XML.format('<!DOCTYPE Assessment [<!ENTITY a "1">]>'), "stock.xml"))


def test_discards_join_landings_only_when_none_is_missing(saved):
    text, notes = "year,Landings,Discards\n2001,10,1\n2002,20,2\n", []
    assert found(saved(text)) == {"catch": {2001: 11, 2002: 22}}
    (catch,) = usual_series(read_year_tables([saved(text.replace(",1\n", ",  NA\n"))]), "catch", "", notes)
    assert catch.values.tolist() == [10, 20] and "Discards is missing in 2001" in notes[0]


@pytest.mark.parametrize(
    ("head", "unit"),
    [("catch (tonnes)", "t"), ("catch_kt", "kt"), ("catch in 1000 t", "kt"), ("catch [MT]", "t"), ("catch (Mt)", "Mt")],
)
def test_units_are_read_from_column_names(head, unit):
    assert split_unit(head) == ("catch", unit)


@pytest.mark.parametrize("header", ["Year,10+,8,9", ",10+,8,9", "year,Age 10+,age_8,X9"])
def test_ages_are_read_by_label(saved, header):
    table = age_table(read_sheet(saved(f"Numbers at age\n{header}\n2002,6,4,NA\n2001,3,1,2\n")))
    np.testing.assert_array_equal(table.values, [[1, 2, 3], [4, np.nan, 6]])
    assert list(table.values.columns) == [8, 9, 10] and table.plus_group


def lowestoft(layout, values):
    return read_lowestoft(f"Made-up stock\n1 5\n2001\t2002\t\t\n1 3\n{layout}\n{values}\n", "m.dat")


@pytest.mark.parametrize(
    ("layout", "values", "expected"),
    [
        (1, "1 2 3\t\n\n4 5 6", [[1, 2, 3], [4, 5, 6]]),
        (1, "1 2\n3\n4 5\n6", [[1, 2, 3], [4, 5, 6]]),
        (1, "1,2,3\n4, 5, 6", [[1, 2, 3], [4, 5, 6]]),
        (1, "0,1 0,2 0,3 from a survey\n4 5 6", [[0.1, 0.2, 0.3], [4, 5, 6]]),
        (2, "1 2 3", [[1, 2, 3], [1, 2, 3]]),
        (3, "0.2", [[0.2] * 3] * 2),
        (5, "7\n8", [[7], [8]]),
    ],
)
def test_lowestoft_layouts(layout, values, expected):
    assert lowestoft(layout, values).values.to_numpy().tolist() == expected


def test_lowestoft_rows_must_match_the_header():
    assert "line 8: left out 1 extra row" in lowestoft(1, "1 2 3\n4 5 6\n0 1 2").notes[0]
    with pytest.raises(InputError, match="has 1 rows of values where its header declares 2"):
        lowestoft(1, "1 2 3")
    with pytest.raises(InputError, match="line 7: has 2 values where the header declares 3"):
        lowestoft(1, "1 2 3\n4 5")


def test_advice_names_an_argument_in_python_and_a_flag_on_the_command_line(tmp_path):
    (tmp_path / "catch.csv").write_text("year;catch\n2000;1,234\n", encoding="utf-8")
    for on, option in ((False, "`decimal='comma'`"), (True, "--decimal comma")):
        with on_command_line(on), pytest.raises(InputError) as caught:
            found(tmp_path / "catch.csv")
        assert caught.value.reason.endswith("could be 1234 or 1.234.") and caught.value.advice.endswith(option)
