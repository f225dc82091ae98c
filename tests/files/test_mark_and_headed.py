import pytest

from crformula.errors import DataError, DataWarning

SEX = {"sex": ["M", "F"]}


def rows(data):
    return data.to_frame().to_numpy().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0101 2;\n1100 -1;\n",
        "0101\t2 ;\t\r\n\r\n1100 -1;",
        "0101 2; 1100 -1;",
        "ch freq\n0101 2;\n1100 -1;\n",
        "ch,freq\n0101,2;\n1100,-1;\n",
        "/* ch; freq\n\n */ 0101 /* a */ 2; /* b */\n/* c */ 1100 -1;",
        "0101\n 2;\n1100\n-1\n;",
        "0101 2;;\n1100 -1.0;\n0011 0;\n",
        '"0101" 2;\n"1100" -1;\n',
        "0101 2; // first\n1100 -1; # second\n",
    ],
)
def test_records_end_at_semicolons(load, text):
    assert rows(load(text)) == [["0101", 2], ["1100", -1]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0101 2\n1100 -1;\n", "semicolon is missing at line 1 "),
        ("0101 2;\n\n1100 -1", "semicolon is missing at line 3 "),
        ("0101 2\n1100 -1\n", "semicolon is missing at lines 1, 2 "),
        ("Dipper data 2021\n0101 2;\n1100 -1;\n", "Line 1.*title"),
        ("Capture history file\n0101 2;\n1100 -1;\n", "Line 1.*title"),
        ("0101 2;\n0000 9;\n1100 -1;\n", "All-zero.*line 2 "),
    ],
)
def test_slips_are_mended_aloud(load, text, words):
    with pytest.warns(DataWarning, match=words):
        assert rows(load(text)) == [["0101", 2], ["1100", -1]]


def test_groups_and_covariates(load):
    data = load("0101 1 2 8.5;\n1100 0 -1\n  .;\n", groups=SEX, covariates="mass")
    assert rows(data)[:2] == [["0101", 1, "M", 8.5], ["0101", 2, "F", 8.5]]
    assert data._study.levels == {"sex": ("M", "F")}
    assert data._study.lost.tolist() == [False, False, True]
    assert data._study.describe(2) == "line 2 of study.dat"


def test_two_grouping_variables_are_listed_by_column_or_crossed(load):
    listed = load("101 1 2 3 4;", groups={"sex": list("MMFF"), "age": list("ajaj")})
    with pytest.warns(DataWarning, match="M/a, M/j, F/a, F/j"):
        crossed = load("101 1 2 3 4;", groups={"sex": list("MF"), "age": list("aj")})
    assert rows(listed) == rows(crossed)
    assert rows(listed)[1] == ["101", 2, "M", "j"]


def test_group_labels_in_the_file_are_used(load):
    assert rows(load("glabel(1)=Males;\nglabel(2)=Females;\n101 0 3;\n")) == [["101", 3, "Females"]]


def test_a_tag_that_repeats_is_pointed_out(load):
    with pytest.warns(DataWarning, match="'t1' starts lines 1, 3"):
        load("/* t1 */ 101 1;\n/* t2 */ 011 1;\n/* t1 */ 110 1;\n")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("101 1 0;\n011 0 1;", {}, "2 numbers.*groups=.*covariates="),
        ("101 1 0\n011 0 1\n", {}, "no header.*groups=.*covariates="),
        ("101 1 0 5;", {"groups": SEX}, "3 numbers.*explain 2"),
        ("101 1;", {"groups": ["M"]}, "groups= should label"),
        ("101 1;\n011 1 2;\n110 1;", {}, "line 2"),
        ("101 1;\n011 1 110 1;\n110 1;", {}, "line 2.*missing semicolon"),
        ("101 1;\n0111 1;\n011 1;", {}, "line 2"),
        ("101 1;\n011 l;\n110 1;", {}, "'l'.*line 2"),
        ("101 1;\n/* open\n011 1;", {}, "line 2.*never closes"),
        ("/* a 101 1;\n/* b */ 011 1;", {}, "line 1.*runs over records"),
        ("recovery matrix group=1;\n7 4 1;\n", {}, "recovery matrix"),
        ("Nest Survival Group=1;\n1 35 35 0;\n", {}, "Line 2.*5 are expected"),
        ("proc title Dippers;\n101 1;\n", {}, "MARK program"),
        ("/* nothing */\n", {}, "no rows"),
    ],
)
def test_mark_refusals(load, text, options, words):
    with pytest.raises(DataError, match=words):
        load(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "H: S: $COV:site COV:mass\n0120 2 1 8.5\n2100 -1 2 9\n",
        "/* geese */\nH:a H: H: H:d S: $COV:site COV:mass\n/* x */\n0 1 2 0 2 1 8.5 \n2 1 0 0 -1 2 9;\n",
        "H:\tS:\tRC:\t$COV:site\tCOV:mass\n0120\t2\t0\t1\t8.5\n2100\t1\t-1\t2\t9\n",
        "H:,S:,$COV:site,COV:mass\n0120,2,1,8.5\n2100,-1,2,9\n",
    ],
)
def test_headed_files(load, text):
    assert rows(load(text)) == [["0120", 2, "1", 8.5], ["2100", -1, "2", 9.0]]


def test_headed_labels_give_times_and_groups(load):
    data = load("H:2001 H:2002 H:2004 S:m S:f\n1 0 1 2 0\n0 1 1 1 3\n")
    assert data.times == (2001, 2002, 2004)
    assert rows(data) == [["101", 2, "m"], ["011", 1, "m"], ["011", 3, "f"]]
    assert rows(load("H: S: S:\n101 0 2\n", groups=SEX)) == [["101", 2, "F"]]


def test_a_headed_row_of_another_width_is_refused(load):
    with pytest.raises(DataError, match="line 3"):
        load("H: H: S:\n1 0 2\n1 1\n")
