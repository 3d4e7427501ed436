import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cogtables
from cogtables.cli import main
from cogtables.cli.eval import METHODS
from cogtables.files import text
from cogtables.files.rows import read_provenance
from cogtables.files.rows.csv import reader

POINTS = 'hit,x,a1,a2,a3,sigma\n"a, b",0.1,12,126,10,4\n007,-0.25,3,60.5,20,2.5\n'
COLUMNS = [0.1, -0.25], [12, 3], [126, 60.5], [10, 20], [4, 2.5]


@pytest.fixture
def evaluate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def evaluate(content, *flags, status=0):
        Path("p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        assert main(["eval", "gaussian", "p.csv", *flags]) == status
        return capsys.readouterr()

    return evaluate


def frame(output):
    return pd.read_csv(io.StringIO(output.out), dtype={"hit": str})


@pytest.mark.parametrize(("flags", "name"), [((), "xg2"), (("--estimator", "xg3"), "xg3")])
def test_columns_are_appended(evaluate, flags, name):
    result = frame(evaluate(POINTS, *flags))
    assert list(result) == ["hit", "x", "a1", "a2", "a3", "sigma", "logpdf", "pdf", "cdf"]
    assert list(result["hit"]) == ["a, b", "007"]
    exact = getattr(cogtables.direct("gaussian"), name)
    for method in "logpdf", "pdf", "cdf":
        assert list(result[method]) == pytest.approx(getattr(exact, method)(*COLUMNS), rel=1e-5)


@pytest.mark.parametrize("names", ["sigma,sigma1,sigma3", "sigma_center,sigma_right,sigma_left"])
def test_neighbours_have_their_own_sigma(evaluate, names):
    result = frame(evaluate(f"x,a1,a2,a3,{names}\n0.1,12,126,10,4,6,3\n"))
    exact = cogtables.direct("gaussian").xg2.logpdf(0.1, 12, 126, 10, 4, sigma1=6, sigma3=3)
    assert result["logpdf"][0] == pytest.approx(exact, abs=1e-5)


def test_a_spreadsheets_file_in_many_blocks_gives_the_same(evaluate, monkeypatch):
    clean = evaluate(POINTS).out
    monkeypatch.setattr(text, "CHUNK", 8)
    monkeypatch.setattr(reader, "MAX_PREAMBLE", 2)
    saved = "Run 7\r\nhit;X;A1;A2;A3;Sigma\r\na, b;0,1;12;126;10;4\r\n007;-0,25;3;60,5;20;2,5\r\n"
    assert evaluate(saved.encode("utf-16")).out == clean


def test_standard_input_to_a_file(evaluate, monkeypatch):
    expected = evaluate(POINTS).out
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(POINTS.encode())))
    assert main(["eval", "gaussian", "-", "-o", "out.csv"]) == 0
    assert Path("out.csv").read_text() == expected


def test_its_own_output_can_be_evaluated_again(evaluate):
    first = evaluate(POINTS)
    second = evaluate(first.out, "--estimator", "xg3")
    assert list(frame(second)["cdf_input"]) == list(frame(first)["cdf"])
    assert "cdf is kept as cdf_input" in second.err


def test_outside_the_domain(evaluate):
    far = "x,a1,a2,a3,sigma,sigma3\n0.1,12,126,10,1,50\n"
    assert np.isnan(frame(evaluate(far, "--outside", "nan"))["logpdf"][0])
    assert np.isfinite(frame(evaluate(far))["logpdf"][0])
    assert "outside" in evaluate(far, "--outside", "raise", status=1).err


@pytest.mark.parametrize(
    ("content", "output", "message"),
    [
        (POINTS + "c,0,1,50,1,0\n", "out.csv", "line 4: column 'sigma': σ must be positive"),
        (POINTS.replace("sigma", "sigam"), "out.csv", "should 'sigam' be 'sigma'?"),
        (POINTS.replace("hit", "sigma2"), "out.csv", "sigma and sigma2 mean the same"),
        (POINTS, "p.csv", "would overwrite the input"),
    ],
)
def test_a_mistake_gets_one_line_and_loses_nothing(evaluate, content, output, message):
    Path("out.csv").write_text("older")
    (line,) = evaluate(content, "-o", output, status=1).err.splitlines()
    assert message in line
    assert (Path("out.csv").read_text(), Path("p.csv").read_text()) == ("older", content)


def test_units_in_the_header_are_accepted_if_they_agree(evaluate):
    header = "X (pitch),a1 [ADC],a2 [ADC],a3[adc],Sigma (ADC),sigma1 [{}]\n0.1,12,126,10,4,6\n"
    exact = cogtables.direct().xg2.logpdf(0.1, 12, 126, 10, 4, sigma1=6)
    assert list(frame(evaluate(header.format("ADC")))["logpdf"]) == pytest.approx([exact])
    assert "need the same unit" in evaluate(header.format("e"), status=1).err


def test_a_row_of_units_is_skipped_aloud(evaluate):
    output = evaluate(POINTS.replace("sigma\n", "sigma\n,pitch,ADC,ADC,ADC,ADC\n"))
    assert "line 2: this row is taken for units" in output.err
    assert output.out == evaluate(POINTS).out


def test_any_methods_can_be_appended(evaluate):
    content = "q,x,a1,a2,a3,sigma\n0.2,0.1,12,126,10,4\n"
    result = frame(evaluate(content, "--methods", ",".join(METHODS)))
    assert list(result)[6:] == list(METHODS)
    law = cogtables.load("gaussian").xg2
    for method in METHODS:
        first = 0.2 if method in ("ppf", "isf") else 0.1
        assert result[method][0] == pytest.approx(getattr(law, method)(first, 12, 126, 10, 4))
    assert "did you mean 'sf'" in evaluate(content, "--methods", "sff", status=2).err


def test_a_missing_value_gives_nan_aloud(evaluate):
    output = evaluate(POINTS.replace("60.5", ""))
    assert "line 3: column 'a2': the value is missing" in output.err
    assert list(frame(output)["cdf"].isna()) == [False, True]


def test_columns_go_by_the_users_names(evaluate):
    content = POINTS.replace("hit", "a2", 1).replace(",a2,", ",seed,").replace("sigma", "noise")
    output = evaluate(content, "--column", "a2=seed", "--column", "Sigma_Centre=noise")
    assert output.out.splitlines()[1:] == evaluate(POINTS).out.splitlines()[1:]
    assert output.out.startswith("a2_input,x,a1,a2,a3,sigma_center,")
    assert "NAME=THEIRS" in evaluate(content, "--column", "seed", status=2).err


@pytest.mark.parametrize("suffix", [".parquet", ".h5", ".root"])
def test_other_columns_keep_their_values_through_any_format(evaluate, suffix, monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 8)
    monkeypatch.setattr(reader, "MAX_PREAMBLE", 1)
    lines = POINTS.splitlines()
    content = f"event,gain,{lines[0]}\n{2**62 + 1},1,{lines[1]}\n3,2.5,{lines[2]}\n"
    evaluate(content, "-o", "out.csv")
    evaluate(content, "-o", f"out{suffix}")
    found = cogtables.read_rows(f"out{suffix}")
    np.testing.assert_equal(found, cogtables.read_rows("out.csv"))
    assert [found[name].tolist() for name in ("event", "gain", "hit")] == [
        [2**62 + 1, 3], [1, 2.5], ["a, b", "007"]
    ]  # fmt: skip
    assert "estimator: xg2" in read_provenance(f"out{suffix}")
    again = frame(evaluate(Path(f"out{suffix}").read_bytes()))
    assert list(again["cdf"]) == list(again["cdf_input"])
    assert list(again["event"]) == [2**62 + 1, 3]
    evaluate(lines[0] + "\n", "-o", f"none{suffix}")
    assert evaluate(Path(f"none{suffix}").read_bytes()).out.count("\n") == 1


def test_each_item_of_a_list_is_a_point(evaluate):
    lists = {"x": [[0.1, 0.2], [], [0.3]], "muons": [[1], [2], []], "event": [7, 8, 9]}
    signals = {"a1": [12] * 3, "a2": [126] * 3, "a3": [10] * 3, "sigma": [4] * 3}
    pd.DataFrame(lists | signals).to_parquet(stream := io.BytesIO())
    output = evaluate(stream.getvalue())
    assert "'muons' is left out" in output.err
    assert frame(output)[["x", "event"]].to_numpy().tolist() == [[0.1, 7], [0.2, 7], [0.3, 9]]
