import io

import numpy as np
import pytest

from crformula import read
from crformula.errors import DataError, DataWarning
from crformula.files.options import Options
from crformula.files.text import delimited

CLEAN = "ch,freq,mass\n0101,2,8.5\n1100,1,9.25\n0011,-3,7\n"
ROWS = [["0101", 2, 8.5], ["1100", 1, 9.25], ["0011", -3, 7.0]]


def rows(data):
    return data.to_frame().to_numpy().tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n") + "\x1a",
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", ",,\n,,,,\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", ";").replace("\n", ";\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("ch,freq", " CH , Freq"),
        CLEAN.replace("ch,freq", "Capture history,Frequency"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Capture history of newts, spring, 2021\nYear:,2021\n\n" + CLEAN,
        "History\n" + CLEAN,
        "# ch is the history\n# made in 2021\n" + CLEAN,
        "/* two\nlines */\n" + CLEAN,
        "Newts of the north pond in 2021\n" + CLEAN.replace(",", " "),
        "Newts, north pond\nby us, in May\n" + CLEAN.replace(",", ";").replace(".", ","),
        "```csv\n" + CLEAN + "```\n",
        "ch freq mass\n---- -- ---\n0101 2 8.5\n1100 1 9.25\n0011 -3 7\n",
        "| ch | freq | mass |\n|---|---|---|\n| 0101 | 2 | 8.5 |\n| 1100 | 1 | 9.25 |\n| 0011 | -3 | 7 |\n",
        "ch\t\tfreq\tmass\n0101\t2\t8.5\n1100 1\t9.25\n0011\t-3\t7\n",
        '"","ch","freq","mass"\n"1","0101",2,8.5\n"2","1100",1,9.25\n"3","0011",-3,7\n',
        '"ch" "freq" "mass"\n"1" "0101" 2 8.5\n"2" "1100" 1 9.25\n"3" "0011" -3 7\n',
        "ch\tfreq\tmass\n10\t0101\t2\t8.5\n11\t1100\t1\t9.25\n12\t0011\t-3\t7\n",
        'ch,freq,mass\n="0101",2,"8,5"\n\'1100,1.0,"9,25"\n0 0 1 1,-3,7\n',
        '"ch,freq,mass"\n"0101,2,8.5"\n"1100,1,9.25"\n"0011,-3,7"\n',
        ",,,\n,ch,freq,mass\n,0101,2,8.5\n,1100,1,9.25\n,0011,-3,7",
    ],
)
def test_every_form_reads_like_the_clean_file(load, content):
    assert rows(load(content)) == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + "Total,0,24.75\n", "total.*line 5"),
        (CLEAN + "\nSource: our own field work\n", "note.*line 6"),
        (CLEAN.replace("1100", "ch,freq,mass\n1100"), "repeat of the header.*line 3"),
        (CLEAN.replace("1100", "# second day\n1100"), "comment.*line 3"),
        (CLEAN.replace("0101", "-,-,(g)\n0101"), "units.*line 2"),
        (CLEAN + "0000,5,1\n00.0,1,1\n", "All-zero.*lines 5, 6 of study.dat"),
        (("Étude\n" + CLEAN).encode("cp1252"), "Line 1.*encoding="),
    ],
)
def test_what_is_set_aside_is_named(load, content, words):
    with pytest.warns(DataWarning, match=words):
        assert rows(load(content)) == ROWS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        ("ch,freq\n", "no rows"),
        ("ch\n1\n1\n", "one occasion"),
        ("ch\n000\n000\n", "No animal was caught"),
        ("ch\n1010\n01101\n0110\n", "line 3 of study.dat has 5"),
        ("ch,sex\n1010,F\n110,M\n", "leading zeros.*as text.*pad=4"),
        ("ch\n1010.0\n110.0\n", "leading zeros"),
        ("ch\n1.01E+11\n1.10E+11\n", "line 2.*scientific notation.*as text"),
        ("ch;x\n1,01E+11;1\n110000000000;2\n", "scientific notation"),
        ("ch,sex\n101,F\n,M\n", "missing at line 3"),
        ("ch,sex\n10,F\nNA,M\n", "missing at line 3"),
        ("ch,freq\n101,\n110,2\n", "count.*missing.*line 2"),
        ("ch,freq\n101,two\n", "'two' in column 'freq' at line 2"),
        ('ch,freq\n101,"1,234"\n', "1234 or 1.234.*decimal="),
        ("ch,mass\n101,8,5\n011,12,25\n", "more at lines 2, 3.*decimal commas"),
        ("ch sex mass\n101 F 8\n011 9\n", "fewer than 3 fields at line 3"),
        ('ch,note\n101,"open\n011,x\n', "quotation mark on line 2"),
        ('ch,note\n101,"open\n011,x\n110,shut"\n', "quotation mark on line 2"),
        ("ch,CH\n101,110\n", "each named 'ch'"),
        ("code,sex\n0101,F\n1100,M\n", "history='code'"),
        ("tag,date\nA1,2021-05-03\nA1,2021-05-17\n", "id='tag', occasion='date'"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"ch\n1\x0001\n", "line 2.*null byte"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
)
def test_refusals_name_the_cause(load, content, words):
    with pytest.raises(DataError, match=words):
        load(content)


def test_padding_is_done_on_request(load):
    assert load("ch\n1010\n11\n", pad=True).to_frame()["ch"].tolist() == ["1010", "0011"]
    assert load("ch\n1010\n1100\n", pad=5).to_frame()["ch"].tolist() == ["01010", "01100"]
    with pytest.raises(DataError, match="line 3"):
        load("ch\n1010\n011\n", pad=4)


def test_histories_stay_text_whatever_they_look_like(load):
    for histories in (["1E10", "1E01"], ["1.10", "0.01"], ["NA", "AN", "N0"], ["é0ß", "0éé"], ["1" * 40]):
        assert load("\n".join(["ch", *histories])).to_frame()["ch"].tolist() == histories


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", ".", "-", "?", "#N/A", "NULL", "#DIV/0!"])
def test_marks_for_missing_values(load, mark):
    data = load(f"ch,mass,sex\n101,4.5,F\n011,{mark},{mark}\n")
    np.testing.assert_array_equal(data._study.covariates["mass"], [4.5, np.nan])
    assert data._study.covariates["sex"].tolist() == ["F", None]


def test_covariates_take_their_natural_types(load):
    data = load("ch,age,adult,plot,dose,sign,day\n101,1,TRUE,01,none,+,17/05/2021\n011,2,false,12,low,-,1/6/2021")
    assert {name: values.tolist() for name, values in data._study.covariates.items()} == {
        "age": [1, 2],
        "adult": [True, False],
        "plot": ["01", "12"],
        "dose": ["none", "low"],
        "sign": ["+", "-"],
        "day": ["2021-05-17", "2021-06-01"],
    }
    assert [data._study.covariates[name].dtype for name in ("age", "adult")] == [np.int64, bool]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1.234,5", "8"], {}, [1234.5, 8]),
        (["1,234.5", "8"], {}, [1234.5, 8]),
        (["1 234,5", "8"], {}, [1234.5, 8]),
        (["1,234", "8,5"], {}, [1.234, 8.5]),
        (["1.234", "8"], {}, [1.234, 8]),
        (["8.5", "9,25"], {}, [8.5, 9.25]),
        (["1,234", "8"], {"decimal": ","}, [1.234, 8]),
        (["1,234", "8"], {"decimal": "."}, [1234, 8]),
    ],
)
def test_decimal_and_thousands_marks(load, cells, options, expected):
    assert load(f"ch;x\n101;{cells[0]}\n011;{cells[1]}\n", **options)._study.covariates["x"].tolist() == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("ch,mass\n101,4.2\n011,5.1\n110,4.3g\n", "'4.3g' in column 'mass' at line 4"),
        ("ch,mass\n101,4.2\n011,Inf\n", "infinite at line 3"),
        ("ch,sex\n101,F\n011,f\n", "'f' in column 'sex' at line 3"),
        ("id,ch\nA1,101\nA2,011\nA1,110\n", "Duplicate id: 'A1'.*lines 2, 4"),
        ("ch;freq\n101;1.200\n011;5\n", "1.200 at line 2.*decimal="),
        ("ch,count\n101,4\n011,5\n", "freq='count'"),
        ("ch\n101\n1O1\n", "'O' \\(line 3"),
        ("ch\n101\n1-1\n", "'-' \\(line 3"),
        ("ch\nA0A\n0aA\n", "two states"),
        ("ch,sex,mass\n101,F,2\n011,M\n", "fewer than 3 fields at line 3"),
        ("0101,4\n1100,5\n", "second column is read as a count"),
    ],
)
def test_likely_slips_get_a_warning(load, content, words):
    with pytest.warns(DataWarning, match=words):
        load(content)


def test_options_name_columns_by_header_or_position(load):
    assert load("Code,N\n0101,4\n1100,5\n", history="code", freq="n").n_animals == 9
    assert load("AAB,12\nB0A,30\nABB,15\n", history=0, freq=1).n_animals == 57
    assert load("ch,count\n101,4\n011,5\n", freq=False).n_animals == 2
    assert load("0101\n1100\n").n_animals == load("AB0\nB0A\n").n_animals == 2
    with pytest.raises(DataError, match="Did you mean 'code'"):
        load("code,x\n0101,4\n", history="cdoe")


def test_a_code_page_can_be_named_and_one_stray_byte_spoils_nothing_else(load):
    assert load("ch,site\n101,Озеро\n".encode("cp1251"), encoding="cp1251")._study.covariates["site"][0] == "Озеро"
    with pytest.warns(DataWarning, match="Line 3"):
        data = load("ch,site\n101,Forêt élevée\n".encode() + "011,Pré\n".encode("cp1252"))
    assert data._study.covariates["site"].tolist() == ["Forêt élevée", "Pré"]


def test_line_numbers_count_breaks_inside_cells(load):
    assert load('ch,note\n101,"two\nlines"\n\n011,x\n')._study.describe(1) == "line 5 of study.dat"


def test_open_files_are_read_and_bad_sources_explained(tmp_path):
    assert rows(read(io.StringIO(CLEAN))) == rows(read(io.BytesIO(CLEAN.encode("utf-16")))) == ROWS
    (tmp_path / "dipper.csv").write_text(CLEAN)
    for source, words in [
        (tmp_path / "diper.csv", "Did you mean 'dipper.csv'"),
        (tmp_path, "Cannot open"),
        (CLEAN, "StringIO"),
        (["101"], "not list"),
    ]:
        with pytest.raises(DataError, match=words):
            read(source)


@pytest.mark.parametrize(
    "options",
    [{"groups": {"sex": ["M"]}}, {"sheet": 0}, {"bin": "year"}, {"blank": "0"}, {"time_unit": "day"}],
)
def test_an_option_that_would_do_nothing_is_refused(load, options):
    with pytest.raises(DataError, match=f"{next(iter(options))}="):
        load(CLEAN, **options)


@pytest.mark.parametrize(
    "text",
    [
        "ch,sex\n110,F\n011,M\n",
        "ch;note\n 110 ;NA\n011;# é\\\n;\n001;'a",
        "ch\tx\ty\n110\t\t1.50\n \t \t\n011\t007\t\n",
        "ch,sex\n110,F,extra\n011\n",
        "ch,sex\n110\n011,M,extra\n",
        "ch,sex\n\n110,F,extra\n",
        "\nch,sex\n110,F\n",
        "ch,sex\n110,F\n\n",
        "ch,sex",
    ],
)
def test_a_long_text_is_parted_as_a_short_one_is(text, monkeypatch):
    short = delimited.to_grid(text, "a.csv", Options())
    monkeypatch.setattr(delimited, "LONG_TEXT", 0)
    long = delimited.to_grid(text, "a.csv", Options())
    assert long.cells.tolist() == short.cells.tolist() and long.widths.tolist() == short.widths.tolist()
    assert long.origin.keys.tolist() == short.origin.keys.tolist()


@pytest.mark.parametrize("piece", [1, 7, 40])
@pytest.mark.parametrize(
    "text",
    [
        "ch,sex\n" + "011,F\n110, M\n,\n" * 9,
        "ch,sex\n011,F\n101,F,x\n110\n111,M",
        "ch,sex\n011,F\n110\n101,F,x\n111,M",
        "ch,sex\n011,F\n\n101,F,x\n111,M\n",
        'ch,note\n011,"two\nlines"\n\n110,"a, b"\n111,\x0c\n',
        "ch sex\n011 F\n\n110 M",
    ],
)
def test_where_the_pieces_of_a_text_end_does_not_matter(text, piece, monkeypatch):
    whole = delimited.to_grid(text, "a.csv", Options())
    monkeypatch.setattr(delimited, "LONG_TEXT", 0)
    monkeypatch.setattr(delimited, "PIECE", piece)
    parted = delimited.to_grid(text, "a.csv", Options())
    assert parted.cells.tolist() == whole.cells.tolist() and parted.widths.tolist() == whole.widths.tolist()
    assert parted.origin.keys.tolist() == whole.origin.keys.tolist()
