"""Refinement, verification, and what is and is not written."""

import re

import h5py
import numpy as np
import pytest
import xarray
from common import FIXTURES, ROOT, assert_within_bounds, call, rewritten, spread
from distributed import Client

import cogtables
from cogtables.charts import gaussian as chart
from cogtables.cli import main
from cogtables.errors import BuildError, IntegrationError
from cogtables.produce.estimate import estimate

GAUSSIAN = 'estimators = ["xg2"]\n{extra}\n[tolerance]\nlogpdf = {0}\ncdf = {0}\n'
PLAIN = """estimators = ["xg2r"]
[nodes]
a1 = [10, 12, 15, 19, 24]
a2 = [90, 100, 120]
a3 = 0
sigma = [4, 5]
x = { start = -0.1, stop = 0.4, count = 30 }
"""


@pytest.fixture(scope="module")
def client():
    """Its worker is a thread of this process, so it feels what a test patches."""
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
        yield client


@pytest.fixture
def build(tmp_path, client):
    def build(text):
        (tmp_path / "recipe.toml").write_text(text)
        return cogtables.build(tmp_path / "recipe.toml", tmp_path / "table.h5", client=client)

    return build


@pytest.mark.slow
def test_a_finer_tolerance_is_met_with_more_nodes(build, tmp_path):
    sizes = []
    for tolerance in 1e-3, 1e-5:
        built = build(GAUSSIAN.format(tolerance, extra=""))
        table = cogtables.load(tmp_path / "table.h5", checksum=built.checksum)
        assert (
            table.name == "table" and max(table.xg2.bound.logpdf, table.xg2.bound.cdf) <= tolerance
        )
        sizes.append(table.path.stat().st_size)
    assert sizes[1] > 3 * sizes[0]
    assert 0.5 < estimate(tmp_path / "recipe.toml").size_bytes / sizes[1] < 2
    with pytest.raises(AttributeError, match="holds xg2, but not xg3"):
        _ = table.xg3


@pytest.mark.slow
def test_a_skewed_mixture_is_built_for_any_signals_and_a_sigma_for_each_strip(build):
    law = 'law = "mixture"\nweights = [0.8, 0.2]\nwidths = [0.9, 1.6]\nmeans = [-0.3, 1.2]'
    table = build(GAUSSIAN.format(1e-4, extra=f'chart = "mixture"\n[noise]\n{law}'))
    assert max(table.xg2.bound.logpdf, table.xg2.bound.tail, table.xg2.bound.cdf) <= 1e-4
    points, exact = spread(table, 500, "xg2", "cdf"), cogtables.direct(table.noise)
    values = (call(exact, "xg2", quantity, points) for quantity in ("logpdf", "cdf"))
    assert_within_bounds(table.with_outside("raise"), "xg2", points, *values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GAUSSIAN.format(1e-6, extra="max_megabytes = 0.1"), "size limit of 0.1 MB"),
        (GAUSSIAN.format(1e-12, extra=""), "the limit is 3e-07"),
        (PLAIN + "[tolerance]\nlogpdf = 1e-5\ncdf = 1e-5", "verification failed"),
    ],
    ids=["size", "precision", "plain"],
)
def test_an_unreachable_tolerance_leaves_the_old_table(build, tmp_path, text, message):
    (tmp_path / "table.h5").write_text("old")
    with pytest.raises(BuildError, match=message):
        build(text)
    assert (tmp_path / "table.h5").read_text() == "old"


@pytest.mark.parametrize(
    ("factor", "error", "message"),
    [
        (1.05, BuildError, r"verification failed.* at x=\S+\d, a1=\S+σ, a2=\S+σ, a3=\S+σ"),
        (np.nan, IntegrationError, r"at the node \[0.0, -1"),
    ],
)
def test_wrong_nodes_give_no_table(build, tmp_path, monkeypatch, factor, error, message):
    right = chart._flat_branch
    monkeypatch.setattr(chart, "_flat_branch", lambda *nodes: right(*nodes) * factor)
    monkeypatch.setattr("cogtables.produce.splines.MIN_TASKS", 1)
    with pytest.raises(error, match=message):
        build(GAUSSIAN.format(1e-3, extra=""))
    assert not (tmp_path / "table.h5").exists()


def test_a_refusal_gives_the_tolerance_that_passes(build):
    with pytest.raises(BuildError, match=r"a2=[\d.]+, .*List more nodes") as refusal:
        build(PLAIN + "[tolerance]\nlogpdf = 1e-5")
    advice = re.search(r"set (logpdf = \S+) in \[tolerance\]", str(refusal.value))[1]
    assert build(f"{PLAIN}[tolerance]\n{advice}").xg2r.bound.logpdf > 1e-5


@pytest.mark.slow
def test_the_example_of_a_literal_grid_builds(tmp_path):
    table = cogtables.build(ROOT / "grids/plain.toml", tmp_path / "plain.h5", workers=2)
    hit = 0.11, 13, 121, 9, 4.1
    exact = cogtables.direct().xg2.cdf(*hit)
    assert table.xg2.cdf(*hit) == pytest.approx(exact, abs=table.xg2.bound.cdf)


def test_the_plain_chart_can_be_read_without_the_package(build):
    table = build(PLAIN)
    with xarray.open_dataset(table.path, engine="h5netcdf") as data:
        node = data.sel(a1=15, a2=120, a3=0, sigma=5).load()
    for quantity in "pdf", "cdf":
        exact = getattr(cogtables.direct().xg2r, quantity)(node.x.values, 15, 120, 0, 5)
        assert node[f"xg2r_{quantity}"].values == pytest.approx(exact, rel=1e-9)
        found = getattr(table.xg2r, quantity)(node.x.values, 15, 120, 0, 5)
        assert found == pytest.approx(exact, rel=1e-5, abs=1e-6)
    with h5py.File(table.path) as file:
        assert [dim[0].name for dim in file["xg2r_pdf"].dims] == [
            "/a1",
            "/a2",
            "/a3",
            "/sigma",
            "/x",
        ]
    gradient = call(table, "xg2r", "logpdf_grad", np.array([[0.1, 15, 99, 0, 4, 4, 4]]).T)
    assert np.isnan(gradient).ravel().tolist() == [0, 0, 0, 0, 1], "one node of a3 gives no slope"


@pytest.mark.parametrize("damage", ["none", "all", "one", "nan"])
def test_verify_sees_wrong_coefficients_behind_a_valid_checksum(gaussian, tmp_path, damage, capsys):
    branch = gaussian.content.arrays["splines/branch"].copy()
    middle = tuple(size // 2 for size in branch.shape)
    if damage == "all":
        branch *= 1 + 3e-6
    elif damage != "none":
        branch[middle] *= 1.01 if damage == "one" else np.nan
    only_xg2 = {f"bounds/{name}": None for name in ("xg2r", "xg2l", "xg3")}
    path = rewritten(gaussian, tmp_path / "t.h5", **{"splines/branch": branch}, **only_xg2)
    assert bool(main(["verify", str(path), "--seed", "5", "--workers", "1"])) == (damage != "none")
    assert "xg2" in capsys.readouterr().out


def test_verify_draws_fresh_points_unless_seeded(client):
    path = FIXTURES / "gaussian_v1.h5"
    one, other = (cogtables.verify(path, points=100, client=client) for _ in range(2))
    assert one.findings != other.findings
    assert cogtables.verify(path, seed=one.seed, points=100, client=client) == one
