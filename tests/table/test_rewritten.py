"""A file with a valid checksum and any content loads and answers, or gives the package's error."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cogtables
from cogtables.cli import main
from cogtables.files import hdf5
from cogtables.table import format

NOISE = st.fixed_dictionaries(
    {"law": st.sampled_from(["gaussian", "student", "mixture", "other"])},
    optional=dict.fromkeys(["dof", "weights", "widths"], st.floats() | st.lists(st.floats())),
)
JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=5) | NOISE,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=4,
)
TEXT = st.sampled_from(["general", "plain"]) | st.text(max_size=9) | JSON.map(json.dumps)
SHAPE = st.lists(st.integers(0, 9), min_size=1, max_size=5)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The shipped table, thinned so that it is quick to write, and a path for its variants."""
    document = format._document(cogtables.load("gaussian").content)
    for name, array in document.arrays.items():
        if array.ndim == 3:
            document.arrays[name] = array[::8, ::8, ::4]
    hdf5.write(path := tmp_path_factory.mktemp("rewritten") / "t.h5", "table", 1, document)
    assert np.isfinite(cogtables.load(path).xg2.logpdf(0.1, 12, 126, 8, 4))
    return document, path


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.data())
@pytest.mark.filterwarnings("error")
def test_any_content_gives_a_result_or_a_format_error(original, data):
    document, path = original
    parts = {name: dict(part) for name, part in vars(document).items()}
    part = parts[data.draw(st.sampled_from(["arrays", "identity", "notes"]))]
    name = data.draw(st.sampled_from(sorted(part)))
    if (change := data.draw(st.sampled_from(["replace", "alter", "remove"]))) == "remove":
        del part[name]
    elif isinstance(part[name], str):
        part[name] = data.draw(TEXT)
    elif change == "replace":
        part[name] = np.ones(data.draw(SHAPE), data.draw(st.sampled_from(["f4", "f8"])))
    else:
        part[name] = array = part[name].copy()
        array.flat[data.draw(st.integers(0, array.size - 1))] = data.draw(st.floats(width=32))
    hdf5.write(path, "table", 1, hdf5.Document(**parts))
    try:
        table = cogtables.load(path, outside="nan")
    except cogtables.CogtablesError as error:
        assert str(path) in str(error)
        return
    x = [-1e300, -0.3, 0, 0.1, 1, np.nan]
    for estimator in table.estimators:
        assert getattr(table, estimator).logpdf_grad(x, 12, 126, 8, 4)[1].shape == (4, 6)
        assert not (abs(getattr(table, estimator).cdf(x, 12, 126, 8, 4) - 0.5) > 0.5).any()
    assert main(["info", str(path)]) == 0
