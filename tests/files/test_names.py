"""One rule for names and one for units, in every format; and labels that read back."""

import warnings

import awkward as ak
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cogtables.errors import InputError
from cogtables.files.rows import read_columns, read_rows, write_columns
from cogtables.files.rows.labels import spelling
from cogtables.files.text import Note
from cogtables.files.units import factor

SUFFIXES = [".csv", ".parquet", ".h5", ".root"]


@pytest.fixture(params=SUFFIXES)
def read(request, tmp_path):
    """Each column holds its own position. `z` and `strip` are required."""

    def read(names, optional=("offset",), **options):
        path = tmp_path / f"rows{request.param}"
        write_columns(path, {name: [float(n)] * 2 for n, name in enumerate(names.split(","))})
        found = read_columns(path, ["z", "strip"], optional, **options)
        return {name: values[0] for name, values in found.items()}, found.units

    return read


def test_a_short_name_serves_only_from_the_record_of_the_hits(read):
    for names in "z,strip,clock.offset", "hit.z,hit.strip,clock.offset":
        with pytest.warns(UserWarning, match="'clock.offset' is not used.*offset=clock.offset"):
            assert read(names)[0] == {"z": 0, "strip": 1}
        assert read(names, columns={"offset": "clock.offset"})[0]["offset"] == 2
    with pytest.warns(Note, match="took offset from 'e.hit.offset', run from 'e.run'"):
        found, _ = read("e.hit.z,e.hit.strip,clock.offset,e.hit.offset,e.run", ["offset", "run"])
    assert (found["offset"], found["run"]) == (3, 4)
    assert read("z,strip,vertex.z")[0]["z"] == 0


def test_a_required_column_from_another_record_is_said(read):
    with pytest.warns(UserWarning, match="x is taken from 'vertex.x', of another record"):
        assert read("z,strip,vertex.x", either=[["x"]])[0]["x"] == 2


@pytest.mark.parametrize("names", ["vertex.z,hit.z,hit.strip", "z,hit.z,hit.strip"])
def test_two_columns_of_one_short_name_are_refused(read, names):
    with pytest.raises(InputError, match="2 columns are named 'z'"):
        read(names)


def test_only_an_inexact_optional_name_is_said(read):
    with warnings.catch_warnings(action="error"):
        read("Z,strip,offset [mm]")
        read("z,strip,OffSet", columns={"offset": "OffSet"})
    with pytest.warns(Note, match="took offset from 'OffSet'"):
        read("z,strip,OffSet")


def test_units_are_converted_or_refused(read):
    rules = {"alike": [["pitch", "offset", "smear"]], "units": {"stereo": "deg"}}
    rules["optional"] = ["pitch", "offset", "smear", "stereo"]
    found, units = read("z [cm],strip,pitch [µm],offset (mm),stereo [mrad]", **rules)
    assert found == pytest.approx(dict(z=0, strip=1, pitch=2, offset=3000, stereo=0.22918312))
    assert units == {"z": "cm", "pitch": "µm", "offset": "µm", "stereo": "deg"}
    for names, message in {
        "pitch [mm],offset [strips]": "offset is in 'strips', which cannot be converted to 'mm'",
        "pitch [mm],offset [um],smear": "smear needs a unit, since the others differ",
        "stereo [gon]": "stereo is in 'gon', which cannot be converted to 'deg'",
    }.items():
        with pytest.raises(InputError, match=message):
            read(f"z,strip,{names}", **rules)


def test_units_have_many_spellings():
    for unit in "um", "µm", "μm", "Microns", "micrometer", "#mum":
        assert factor("x", "mm", unit) == 1000
    assert factor("x", "radian", "°") == pytest.approx(57.29577951)
    assert factor("x", "fC", "ke") == pytest.approx(6.241509)
    assert factor("x", "MeV", "keV") == 1000
    assert factor("x", "a.u.", "A.U.") == factor("x", "ADC counts", "adc") == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(derandomize=True, deadline=None, max_examples=10, database=None)
@given(st.lists(st.text("'+-=@#\",;| \n\x1b.01eaµ", max_size=4), max_size=6))
@example(["+Z1", "-y", "=a", "'=a", "''@", "-", "# b", "'", "'-1"])
@example(["+1", "-1"])
@example(["1.10", "1.1"])
def test_every_label_reads_back(tmp_path_factory, suffix, cells):
    labels = [label for label in map(spelling, cells) if label] or ["a"]
    path = tmp_path_factory.getbasetemp() / f"labels{suffix}"
    write_columns(path, {"layer": labels, "-x": np.full(len(labels), 0.5)}, ["layer -x or not"])
    for found in read_rows(path), read_columns(path, [], ["layer", "-x"], text=["layer"]):
        assert list(map(str, found["layer"].tolist())) == labels
        assert list(found) == ["layer", "-x"]


def test_each_reading_of_a_list_is_a_row(tmp_path):
    def read(required=("track", "z", "strip"), **columns):
        ak.to_parquet(ak.Array(columns), path := tmp_path / "hits")
        options = {"either": [("left", "right"), ("reading",)], "counted": ("strip", "reading")}
        return {k: v.tolist() for k, v in read_columns(path, required, **options).items()}

    z, reading = [[0, 30, 60], [0]], [[[5, 9], [], [7]], [[1, 2, 3]]]
    rows = {"z": [0, 0, 30, 60, 0, 0, 0], "reading": [5, 9, np.nan, 7, 1, 2, 3]}
    rows |= {"track": [0] * 4 + [1] * 3, "cluster": [0, 0, 1, 2, 3, 3, 3]}
    found = read(z=z, strip=[[10, 20, 30], [40]], reading=reading)
    np.testing.assert_equal(found, rows | {"strip": [10, 11, 20, 30, 40, 41, 42]})
    found = read(z=z, strip=reading, reading=reading)
    np.testing.assert_equal(found, rows | {"strip": rows["reading"]})
    assert read((), reading=reading)["strip"] == [0, 1, 0, 0, 0, 1, 2]
    assert read(z=z, strip=z, reading=z).keys() == {"track", "z", "strip", "reading"}
    for wrong in {"z": z, "strip": [1, 2]}, {"z": reading, "strip": z}:
        with pytest.raises(InputError, match="strip needs a number for each reading"):
            read(reading=reading, **wrong)
