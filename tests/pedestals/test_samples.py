import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

from cogtables.errors import CogtablesError, InputError, InputTypeError
from cogtables.pedestals.samples import as_samples, read_samples

VALUES = np.random.default_rng(0).normal(0, 2, (60, 3)).round(2)
FRAME = pd.DataFrame(VALUES, columns=["s0", "s1", "s2"])
SHUFFLED = np.random.default_rng(1).permutation(60)


def hdf5(path, **items):
    with h5py.File(path, "w") as file:
        file.update(items)


def npy(path, array):
    with path.open("wb") as stream:
        np.save(stream, array)


def npz(path, **arrays):
    with path.open("wb") as stream:
        np.savez(stream, **arrays)


def root(path, **branches):
    arrays = {name: ak.Array(values) for name, values in branches.items()}
    with uproot.recreate(path) as file:
        file.mktree("run", {name: a.type.content for name, a in arrays.items()}).extend(arrays)


COLUMNS = {name: FRAME[name].to_numpy() for name in FRAME} | {"event": SHUFFLED}
LISTS = ak.from_regular(VALUES)
FORMS = {
    "header": lambda p: FRAME.to_csv(p, index=False),
    "no header": lambda p: FRAME.to_csv(p, index=False, header=False),
    "index": lambda p: FRAME.to_csv(p),
    "shuffled index": lambda p: FRAME.set_index(SHUFFLED).to_csv(p),
    "index, no header": lambda p: FRAME.to_csv(p, header=False),
    "numbered columns": lambda p: pd.DataFrame(VALUES).to_csv(p, index=False),
    "numbered columns, index": lambda p: pd.DataFrame(VALUES).to_csv(p, index_label="event"),
    "event numbers": lambda p: FRAME.assign(Event_No=SHUFFLED, n=np.arange(60) % 40).to_csv(p),
    "decimal commas": lambda p: FRAME.to_csv(p, sep=";", decimal=",", encoding="utf-16"),
    "tabs": lambda p: FRAME.to_csv(p, sep="\t", decimal=",", index=False, header=False),
    "savetxt": lambda p: np.savetxt(p, VALUES, header="pedestals of 2024\ns0,s1,s2"),
    "title": lambda p: np.savetxt(p, VALUES, delimiter=",", header="Run 7,,\n,,", comments=""),
    "npy": lambda p: npy(p, VALUES.astype(">f8", order="F")),
    "records": lambda p: npy(p, FRAME.to_records()),
    "hdf5": lambda p: hdf5(p, **{"run/residuals": VALUES, "strips": [1, 2, 3]}),
    "hdf5 columns": lambda p: hdf5(p, **COLUMNS),
    "hdf5 table": lambda p: hdf5(p, run=FRAME.to_records()),
    "gzip": lambda p: FRAME.to_csv(p, compression="gzip"),
    "R": lambda p: p.write_text(
        '"s0" "s1" "s2"\n' + "".join(f'"{n}" {a} {b} {c}\n' for n, a, b, c in FRAME.itertuples())
    ),
    "npz": lambda p: npz(p, adc=VALUES, event=SHUFFLED),
    "npz columns": lambda p: npz(p, **COLUMNS),
    "parquet": lambda p: FRAME.set_index(SHUFFLED).to_parquet(p),
    "parquet lists": lambda p: ak.to_parquet(ak.Array({"event": SHUFFLED, "adc": LISTS}), p),
    "root": lambda p: root(p, **COLUMNS),
    "root arrays": lambda p: root(p, event=SHUFFLED, adc=VALUES),
    "root lists": lambda p: root(p, event=SHUFFLED, adc=LISTS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(tmp_path, form):
    FORMS[form](tmp_path / "samples")
    np.testing.assert_array_equal(read_samples(tmp_path / "samples").values, VALUES)


def test_a_column_without_numbers_is_kept_as_missing(tmp_path):
    FRAME.assign(s1=np.nan, day="Monday").to_csv(tmp_path / "s.csv", index=False)
    samples = read_samples(tmp_path / "s.csv")
    assert samples.names == ["s0", "s1", "s2", "day"]
    assert np.isnan(samples.values).all(axis=0).tolist() == [False, True, False, True]


def test_one_column_with_decimal_commas_is_not_guessed(tmp_path):
    path = tmp_path / "s.csv"
    FRAME["s0"].to_csv(path, sep=";", decimal=",", index=False, header=False)
    with pytest.raises(InputError, match="could be one number or two"):
        read_samples(path)
    np.testing.assert_array_equal(read_samples(path, decimal=",").values, VALUES[:, :1])


def test_a_dataset_is_chosen_by_name(tmp_path):
    hdf5(path := tmp_path / "s.h5", raw=VALUES + 500, residuals=VALUES)
    np.testing.assert_array_equal(read_samples(path, dataset="/residuals").values, VALUES)
    with pytest.raises(InputError, match=r"several datasets.*raw.*residuals"):
        read_samples(path)
    with pytest.raises(InputError, match="did you mean 'residuals'"):
        read_samples(path, dataset="residual")


def test_a_branch_is_chosen_by_name_and_must_list_every_strip(tmp_path):
    root(path := tmp_path / "s.root", raw=VALUES + 500, adc=VALUES, high=LISTS[LISTS > 0])
    for source, dataset in (path, "adc"), (f"{path}:run", "adc"), (f"{path}:run/adc", None):
        np.testing.assert_array_equal(read_samples(source, dataset=dataset).values, VALUES)
    with pytest.raises(InputError, match=r"several datasets, 'run/raw', 'run/adc'"):
        read_samples(f"{path}:run")
    with pytest.raises(InputError, match="must list all strips, not from 0 to 3 values"):
        read_samples(path, dataset="high")


def test_no_other_file_is_read(tmp_path):
    hdf5(other := str(tmp_path / "other.h5"), data=VALUES)
    with h5py.File(path := tmp_path / "s.h5", "w") as file:
        file["link"] = h5py.ExternalLink(other, "data")
        file.create_dataset("external", (60, 3), float, external=[(other, 0, VALUES.nbytes)])
        layout = h5py.VirtualLayout(VALUES.shape, float)
        layout[...] = h5py.VirtualSource(other, "data", VALUES.shape)
        file.create_virtual_dataset("virtual", layout)
    for name in "link", "external", "virtual":
        with pytest.raises(InputError, match=r"no dataset 'link'|in other files"):
            read_samples(path, dataset=name)


def test_pickles_and_huge_datasets_are_refused(tmp_path):
    npy(tmp_path / "s.npy", VALUES.astype(object))
    with pytest.raises(InputError, match="Python objects"):
        read_samples(tmp_path / "s.npy")
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.create_dataset("data", (10**7, 10**5), float, chunks=True)
    with pytest.raises(InputError, match="more than 100,000,000 values"):
        read_samples(tmp_path / "s.h5")


def test_arrays_and_frames():
    assert as_samples(FRAME.reset_index()).others == ["index"]
    masked = as_samples(np.ma.masked_greater(VALUES, 3)).values
    np.testing.assert_array_equal(masked, np.where(VALUES > 3, np.nan, VALUES))
    with pytest.raises(InputError, match=r"\(events, strips\), not float64 of shape \(1, 60, 3\)"):
        as_samples(VALUES[None])
    with pytest.raises(InputError, match="one column for each strip"):
        as_samples(FRAME.assign(strip=1))
    with pytest.raises(InputTypeError, match="array of numbers"):
        as_samples([["a"]])


@pytest.mark.parametrize("form", ["index", "no header", "npy", "hdf5"])
@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(start=st.integers(0, 200), length=st.sampled_from([0, 1, 5, 10**6]), junk=st.binary())
def test_any_damage_gives_samples_or_our_error(tmp_path_factory, form, start, length, junk):
    FORMS[form](path := tmp_path_factory.getbasetemp() / "damaged")
    data = path.read_bytes()
    path.write_bytes(data[:start] + junk + data[start + length :])
    try:
        samples = read_samples(path)
    except CogtablesError:
        return
    assert samples.values.shape[1] == len(samples.names)
