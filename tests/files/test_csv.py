import csv
import io
import tracemalloc
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cogtables.errors import CogtablesError, InputError, NotFoundError
from cogtables.files import text as our_text
from cogtables.files.rows import read_columns, read_rows, write_columns
from cogtables.files.rows.csv import plain, reader
from cogtables.files.rows.opening import open_rows

CLEAN = "x,a1,sigma\n0.125,1200.5,4\n-0.05,3,2.5\n"
VALUES = {"x": [0.125, -0.05], "a1": [1200.5, 3], "sigma": [4, 2.5]}
SEEDED = settings(derandomize=True, deadline=None, max_examples=300, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "points.csv"

    def read(content, required=tuple(VALUES), *optional, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        columns = read_columns(path, required, optional, **options)
        return {name: column.tolist() for name, column in columns.items()}

    return read


def saved(write):
    stream = io.StringIO()
    write(stream)
    return stream.getvalue()


def written(columns, provenance=()):
    with redirect_stdout(io.StringIO()) as stream:
        write_columns(None, columns, provenance)
    return stream.getvalue()


ROWS = np.transpose(list(VALUES.values()))
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "cp1252": ("Größe in µm\n" + CLEAN).encode("cp1252"),
    "foreign comment": ("# измерение\n" + CLEAN).encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "case": CLEAN.upper(),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "  \t "),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, spaces": CLEAN.replace(",", " ").replace(".", ","),
    "decimal commas, quoted": 'x,a1,sigma\n"0,125","1.200,5",4\n"-0,05",3,"2,5"\n',
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "typography": CLEAN.replace("1200.5", "1\u202f200.5").replace("-", "−"),
    "full width": CLEAN.replace("1200.5", "１２００．５").replace("2.5", "２．５００"),
    "fortran": CLEAN.replace("1200.5", "1.2005D+03"),
    "title": 'Run 12, "x" scan,,\n\n2024\n# x a1 sigma\n# 5" wafer\n' + CLEAN,
    "comment in another order": "# sigma,a1,x\n" + CLEAN,
    "comments among rows": CLEAN.replace("\n-", '\n#9,9,9\n # a "note\n-'),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "rule": CLEAN.replace("sigma\n", "sigma\n-------\n"),
    "trailing delimiters": CLEAN.replace("4\n", "4,,\n"),
    "joined files": ("\ufeffx,a1,sigma\n0.125,1200.5,4\n\ufeffx,a1,sigma\n-0.05,3,2.5\n"),
    "other order": 'sigma,note,a1,x\n4,"a, ""b""\n#c",1200.5,0.125\n2.5,,3,-0.05\n',
    "omitted note": "x,a1,sigma,note\n0.125,1200.5,4,ok\n-0.05,3,2.5\n",
    "labels with #": "hit,x,a1,sigma\n#1,0.125,1200.5,4\n#2,-0.05,3,2.5\n",
    "savetxt": saved(lambda f: np.savetxt(f, ROWS, header="a title\nx a1 sigma")),
    "savetxt, commas": saved(lambda f: np.savetxt(f, ROWS, header="x, a1, sigma")),
    "pandas": pd.DataFrame(VALUES).to_csv(),
    "pandas, spaces": pd.DataFrame(VALUES).to_csv(sep=" "),
    "pandas, quoted": pd.DataFrame(VALUES).to_csv(quoting=csv.QUOTE_ALL),
    "R": '"x" "a1" "sigma"\n"1" 0.125 1200.5 4\n"2" -0.05 3 2.5\n',
}


FORMS |= {
    "R, some rows": '"x" "a1" "sigma"\n"17" 0.125 1200.5 4\n"3" -0.05 3 2.5\n',
    "R, tabs": '"x"\t"a1"\t"sigma"\n"1"\t0.125\t1200.5\t4\n"2"\t-0.05\t3\t2.5\n',
    "R, commas": '"x","a1","sigma"\n"a",0.125,1200.5,4\n"b",-0.05,3,2.5\n',
    "R, write.csv2": '"";"x";"a1";"sigma"\n"1";0,125;1200,5;4\n"2";-0,05;3;2,5\n',
    "leaf list": "x/D:a1/F:sigma\n0.125 1200.5 4\n-0.05 3 2.5\n",
    "leaf list, commas": CLEAN.replace("x,a1,sigma", "x/D:a1/D:sigma/D"),
    "leaf types": CLEAN.replace("x,a1,sigma", "x/D,a1/D,sigma/D"),
    "scan": (
        SCAN := """root [1] points->Scan("x:a1:sigma")
************************************************
*    Row   *         x *        a1 *     sigma *
************************************************
*        0 *     0.125 *    1200.5 *         4 *
Type <CR> to continue or q to quit ==>
*        1 *     -0.05 *         3 *       2.5 *
************************************************
==> 2 selected entries
(long long) 2
"""
    ),
    "scan of all": SCAN.replace("     sigma *", " sigma.sig *").replace("   x *", " x.x *"),
}
# Their header is known from two lines, so that the rest can come in blocks of a line each.
ENDS_EARLY = ["clean", "other order", "omitted note", "labels with #", "comments among rows"]


@pytest.fixture(params=["arrow", "own"])
def parser(request, monkeypatch):
    """Each of the parsers in turn, whatever the size of the file."""
    monkeypatch.setattr(plain, "ARROW_FROM", 0 if request.param == "arrow" else np.inf)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tiny_blocks", [False, True])
def test_every_form_gives_the_clean_result(read, form, tiny_blocks, parser, monkeypatch):
    if tiny_blocks:
        monkeypatch.setattr(our_text, "CHUNK", 5)
        monkeypatch.setattr(reader, "MAX_PREAMBLE", 1 if form in ENDS_EARLY else 1000)
    assert read(FORMS[form]) == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("sigma", "simga"), "line 1: .*'sigma' is missing: should 'simga' be"),
        ("title\nx,a1\n1,2\n", "line 2: .*'sigma' is missing"),
        ("x,a1,sigma,X\n1,2,3,4\n", "2 columns are named 'x'"),
        ("1,2,3\n", "has no header"),
        ("", "is empty"),
        ("x,a1,sigma\n", "no rows"),
        (CLEAN + "\n1,a,3\n", "line 5: column 'a1': 'a' is not a number"),
        (CLEAN + "1,0x10,3\n", "line 4: column 'a1': '0x10' is not a number"),
        ("x,a1,sigma\n1,2\n", "line 2: the row has 2 cells"),
        ("x,a1,sigma\n0,5,2,3\n0,7,2,3\n", "line 2: the row has 4 cells"),
        (CLEAN + "#N/A,2,3\n", "line 4: column 'x': '#N/A' is not a number"),
        (CLEAN + "1,1_0,3\n", "'1_0' is not a number"),
        (CLEAN + "1,10²,3\n", "'10²' is not a number"),
        (CLEAN + "0,5,2,3\n", "line 4: the row has 4 cells"),
        (CLEAN + "1,2\n1,2,3,4\n", "line 4: the row has 2 cells"),
        ("x,a1,sigma,event\n1,2,3,7\n1,3,8\n", "line 3: the row has 3 cells"),
        (CLEAN + '1,"1,500",3\n', "line 4: column 'a1': '1,500' could be 1.5 or 1500"),
        (CLEAN + "1,１，５００,3\n", "line 4: .*could be 1.5 or 1500"),
        ("x;a1;sigma\n0;1.500;3\n", "line 2: .*could be 1.5 or 1500"),
        ("x\ta1\tsigma\n0\t1,500\t3\n", "line 2: .*could be 1.5 or 1500"),
        ("x\ta1\tsigma\n0,5\t1.500\t3\n", "line 2: .*could be 1.5 or 1500"),
        ('x,a1,sigma,note\n1,2,3,"5 inch\n1,2,3,b\n', "line 2: a quote is opened"),
        ("x,a1,sigma,n\n1,2,3,мюон\n".encode("cp1251"), "line 2: the encoding is neither"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_errors_name_the_place_and_cause(read, content, message, parser):
    with pytest.raises(InputError, match=f"points.csv.*{message}"):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    content = "x;n\n1.500;мюон\n".encode("cp1251")
    for decimal, x in {".": 1.5, ",": 1500}.items():
        found = read(content, ["x", "n"], text=["n"], decimal=decimal, encoding="cp1251")
        assert found == {"x": [x], "n": ["мюон"]}
    with pytest.raises(InputError, match="unknown encoding 'hex'"):
        read(CLEAN, encoding="hex")
    with pytest.raises(InputError, match="not a number with the decimal mark ','"):
        read(CLEAN, decimal=",")


def test_optional_and_text_columns(read):
    content = "Track,x,Sigma Centre,ofset\ncafe\u0301 ,nan,1,0\n007,-inf,2,0\n"
    with pytest.warns(UserWarning, match="'ofset' is not used: should it be 'offset'"):
        found = read(content, ["track", "x"], "sigma_center", "offset", text=["track"])
    np.testing.assert_equal(
        found, {"track": ["café", "007"], "x": [np.nan, -np.inf], "sigma_center": [1, 2]}
    )


@pytest.mark.parametrize(
    "given", ["strip_pitch", "pitch_mm", "StripPitch", "pitch..mm.", "strippitch"]
)
def test_a_name_that_holds_an_optional_one_draws_a_warning(read, given):
    with pytest.warns(UserWarning, match=f"give --column pitch={given}") as caught:
        read(
            f"x,overrun,sigma_left,{given}\n1,2,3,4\n", ["x"], "pitch", "run", "sigma", "sigma_left"
        )
    assert len(caught) == 1


@pytest.mark.parametrize("gap", ["", " ", "NA", "null", "<NA>", "nan", "--"])
def test_a_missing_value_is_nan_and_a_missing_label_is_empty(read, gap, parser):
    rows = [
        ["x", "a1", "sigma", "n"],
        [gap, gap, gap, "5"],
        ["1", gap, "3", gap],
        [gap, "2", gap, "7"],
    ]
    for chosen in rows, [rows[0], *rows[2:]]:
        found = read("".join(",".join(row) + "\n" for row in chosen), rows[0], text=["n"])
        expected = {"x": [np.nan, 1, np.nan], "a1": [np.nan, np.nan, 2], "n": ["5", "", "7"]}
        for name, values in expected.items():
            np.testing.assert_equal(found[name], values[1 - len(chosen) :])


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ("2 -3 9223372036854775807", [2, -3, 2**63 - 1]),
        ("2 2.0 2.000000000000000000e+00 1e+05 -0.0", [2, 2, 2, 100_000, 0]),
        ("9007199254740993.0 9007199254740992", [2**53 + 1, 2**53]),
        ("007 7 7.0 0x7 1_0", ["007", "7", "7", "0x7", "1_0"]),
        ("1 18446744073709551615", ["1", "18446744073709551615"]),
        ("1.1 1.10 12e3 a", ["1.1", "1.10", "12e3", "a"]),
    ],
)
@pytest.mark.parametrize("chunk", [5, 1000])
def test_labels(read, cells, labels, chunk, parser, monkeypatch):
    monkeypatch.setattr(our_text, "CHUNK", chunk)
    monkeypatch.setattr(reader, "MAX_PREAMBLE", 1)
    content = "x,n\n" + "".join(f"0.5,{cell}\n" for cell in cells.split())
    assert read(content, ["x", "n"], text=["n"])["n"] == labels


def test_labels_in_other_spellings(read):
    content = "x;n\n0,5;1.000\n0,5;1,0\n0,5;2 000\n"
    assert read(content, ["x", "n"], text=["n"])["n"] == [1000, 1, 2000]
    with pytest.warns(UserWarning, match="line 3: column 'n': labels with an exponent have lost"):
        read("x,n\n1,7\n1,1.23457E+11\n", ["x", "n"], text=["n"])


def test_row_numbers_without_quotes_are_dropped_aloud(read):
    with pytest.warns(UserWarning, match="the first is taken for a row's number"):
        assert read("x a1 sigma\n4 0.125 1200.5 4\n9 -0.05 3 2.5\n") == VALUES
    assert read("n,x\n1,5,\n2,6,\n", ["n", "x"]) == {"n": [1, 2], "x": [5, 6]}


def test_a_scan_of_lists_with_names_that_are_cut_short(read):
    content = """\
***********************************************
*    Row   * Instance *         x * sigma_cen *
***********************************************
*        0 *        0 *       1.5 *         4 *
*        0 *        1 *       2.5 *         4 *
*        1 *        0 *           *           *
*        2 *        0 *       3.5 *         5 *
***********************************************
"""
    found = read(content, ["track", "x"], "sigma_center", text=["track"], columns={"track": "Row"})
    expected = {"track": [0, 0, 1, 2], "x": [1.5, 2.5, np.nan, 3.5]}
    np.testing.assert_equal(found, expected | {"sigma_center": [4, 4, np.nan, 5]})


# Only the names that are asked for can tell a first column of labels such as #1 from comments.
@pytest.mark.parametrize("form", [form for form in FORMS if form != "labels with #"])
def test_every_form_is_read_with_no_names_to_go_by(tmp_path, form):
    content = FORMS[form]
    (tmp_path / "rows").write_bytes(content if isinstance(content, bytes) else content.encode())
    found = {name.lower(): v.tolist() for name, v in read_rows(tmp_path / "rows").items()}
    assert {name: found[name] for name in VALUES} == VALUES


def test_a_late_row_settles_the_type_of_its_column(tmp_path, monkeypatch):
    monkeypatch.setattr(our_text, "CHUNK", 5)
    monkeypatch.setattr(reader, "MAX_PREAMBLE", 2)
    rows = ["whole,real,text,long", *["1,2,1.50,9007199254740993"] * 3, "1,,a,"]
    (tmp_path / "rows").write_text("\n".join(rows))
    found = read_rows(tmp_path / "rows")
    assert [values.dtype.kind for values in found.values()] == list("ifUU")
    assert [values[0] for values in found.values()] == [1, 2, "1.50", "9007199254740993"]


def test_standard_input_and_missing_files(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert read_columns("-", ["x"])["x"].tolist() == VALUES["x"]
    with pytest.raises(NotFoundError, match="no such file"):
        read_columns(tmp_path / "absent.csv", ["x"])
    with pytest.raises(InputError, match="cannot be read"):
        read_columns(tmp_path, ["x"])


def test_an_endless_line_is_refused(read):
    with pytest.raises(InputError, match="line 4: the line has more than 10,000,000"):
        read(CLEAN + "1" * (our_text.MAX_LINE + 1))


def test_blocks_stream_and_keep_count_of_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(our_text, "CHUNK", 10_000)
    monkeypatch.setattr(plain, "ARROW_FROM", np.inf)  # its import would count
    path = tmp_path / "long.csv"
    rows = "".join(f"{n + 4},{'a' * 60}\n" for n in range(50_000))
    path.write_text(f'x,note\n2,"a\nb"\n{rows}')
    tracemalloc.start()
    with open_rows(path, ["x"]) as source:
        for block in source.blocks([0], (), [1]):
            assert block.numbers[0].tolist() == list(block.places)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert block.places[-1] == 50_003
    assert peak < len(rows) / 3


PIECES = [*'x,;\t "#\n\r-.0159e\0é', "a1", "sigma", "x,a1,sigma\n", "1,2,3\n", "nan", "1.234"]


@pytest.mark.filterwarnings("ignore:.*taken for")
@SEEDED
@given(st.binary() | st.lists(st.sampled_from(PIECES), max_size=40).map("".join), st.booleans())
def test_any_bytes_give_columns_or_our_error(read, content, after_header):
    content = content if isinstance(content, bytes) else content.encode()
    try:
        columns = read(CLEAN.encode() * after_header + content)
    except CogtablesError:
        return
    assert len(columns["x"]) == len(columns["a1"]) == len(columns["sigma"]) > 0


CELLS = [
    "1",
    "-2.5",
    " 3 ",
    "1e3",
    "+4",
    ".5",
    "007",
    "",
    "NA",
    "inf",
    "1_0",
    "a",
    '"6"',
    "1.2.3",
    "x",
]


@settings(SEEDED, max_examples=150)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=3), max_size=3),
    st.sampled_from(",\t "),
)
def test_the_parsers_agree_on_values_and_on_errors(read, rows, delimiter):
    content = "".join(delimiter.join(row) + "\n" for row in [["x", "n", "y"], ["0.5"] * 3, *rows])
    results = set()
    for least in 0, np.inf:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(plain, "ARROW_FROM", least)
            try:
                results.add(repr(read(content, ["x", "n"], text=["n"])))
            except InputError as error:
                results.add(str(error))
    assert len(results) == 1


@SEEDED
@given(st.lists(st.floats(), min_size=1))
@example([1.125])
def test_floats_survive_writing_and_reading(read, values):
    """In a file with one column, 1.125 could be a thousand and more, and is refused."""
    content = written({"x": np.array(values), "n": np.arange(len(values))}, ["x", "y"])
    np.testing.assert_array_equal(read(content, ["x"])["x"], values)


def test_one_long_text_takes_no_room_in_the_other_rows():
    tracemalloc.start()
    content = written({"note": np.array(["a" * 100_000] + ["b"] * 4000, object)})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert content == "note\n" + "a" * 100_000 + "\n" + "b\n" * 4000
    assert peak < 30e6


def test_written_text_stays_text():
    cells = {
        'a,"b"\nc': 'a,"b"\nc',
        "=SUM(A1)": "'=SUM(A1)",
        " @x": "' @x",
        "-2+3": "'-2+3",
        "-2.5": "-2.5",
        "#1": "#1",
        "\x1b[2J\rµ": "\\x1b[2J\\rµ",
    }
    columns = {"+name": list(cells), "n": np.arange(len(cells))}
    content = written(columns, ["one\nline,=A1"])
    assert content.startswith("# one line,'=A1\n")
    frame = pd.read_csv(io.StringIO(content), comment="#")
    assert frame.to_dict("list") == {"'+name": list(cells.values()), "n": list(range(len(cells)))}


def test_a_remark_with_a_columns_name_is_not_shown_as_the_header(tmp_path):
    (path := tmp_path / "tracks.csv").write_text("# position = a + b*z\na,b\n1,2\n")
    with pytest.raises(InputError, match="a line must name the columns position, pull"):
        read_columns(path, ["position", "pull"])
