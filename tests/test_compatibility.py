"""Programs, commands and files of every release keep working.

Each folder fixtures/release-N has programs that ran on that release, and files that it wrote.
They are never brought up to date.
"""

import inspect
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys

import pytest
from common import FIXTURES

import cogtables
from cogtables import cli

RELEASES = pytest.mark.parametrize("release", ["release-1", "release-2"])

# Each import path of a release's manual, with the arguments of the call. Those after * are
# keywords, and those with = may be left out.
HIT = "a1, a2, a3, sigma, *, sigma1=, sigma3="
FIRST = {
    "cogtables": f"""
        CogtablesError OutsideDomainWarning Table __version__ fit get_include()
        load(name, *, outside=, checksum=, threads=) direct(noise=)
        build(recipe, output, *, workers=, client=, progress=)
        verify(table, *, seed=, points=, workers=, client=, progress=)
        Gaussian() Student(dof) Mixture(weights, widths, means=) Noise(right, center, left)
        Measured(samples, *, dataset=, decimal=, encoding=)
        xg2(x1, x2, x3) xg2l(x1, x2, x3) xg2r(x1, x2, x3=) xg3(x1, x2, x3)
        xg3_first(x, {HIT}) xg3_second(x, {HIT})""",
    "cogtables.approximations": "xg3_first xg3_second",
    "cogtables.noise": "Gaussian Law Mixture Noise Student",
    "cogtables.errors": """
        CogtablesError InputError InputTypeError DomainError MissingEstimatorError FormatError
        NotFoundError IntegrationError BuildError MissingExtraError OutsideDomainWarning""",
    "cogtables.fit": """
        FLOATING NORMAL Boxes(half_widths=, blur=, crosstalk=)
        Detector(share, sigma, charge=, noise=, sigma_spread=, pitch=, offset=)
        Hits(*, left, center, right, sigma=, sigma_left=, sigma_center=, sigma_right=, track=, z=,
             strip=, layer=, pitch=, offset=) Hits.cog(self, estimator=)
        HitLikelihood(hits, response, *, table=, estimator=, outliers=) HitLikelihood.best(self)
        HitLikelihood.log(self, position) HitLikelihood.log_grad(self, position)
        HitLikelihood.outside(self, position)
        Response(fractions, layers=, description=) Response.from_function(function)
        Response.load(path) Response.save(self, path) Response.checksum
        TrackCost(likelihood, model=) TrackCost.grad TrackCost.start
        TrackCost.errordef TrackCost.ndata Tracks.columns(self) Tracks.errors
        Tracks(names, track, parameters, covariance, chi2, ndf, outliers, outside, status)
        calibrate(hits) least_squares(hits, position=, *, model=, estimator=)
        fit_tracks(hits, response=, *, model=, table=, estimator=, outliers=, estimate=, progress=)
        simulate_clusters(detector, size, *, random_state=)
        simulate_tracks(detector, size, *, z=, model=, random_state=)""",
}
SECOND = {
    "cogtables": """
        read_rows(path, columns=, *, decimal=, encoding=) Table(content, path=, outside=, threads=)
        Table.checksum Table.with_outside(self, outside) Noise.laws""",
    "cogtables.fit": """
        Detector(share, sigma, charge=, noise=, sigma_spread=, pitch=, offset=, scattering=, smear=,
                 stereo=, threshold=, dead=, gain_spread=, shift=, rotation=, outliers=,
                 efficiency=)
        Hits(*, left, center, right, sigma=, scattering=, smear=, stereo=, threshold=, run=, event=)
        Hits.read(path, columns=, *, decimal=, encoding=) Hits.readings Hits.sigmas
        HitLikelihood.measurement(self, predicted=, variance=)
        Layers(*, layer=, z=, stereo=, shift=, rotation=, scattering=, smear=, notes=)
        Layers.load(path) Layers.save(self, path) Layers.columns(self)
        Layers.apply(self, hits) Layers.shifts(self, hits)
        Residuals(predicted, predicted_error, position, position_error, outlier)
        Residuals.pull Residuals.columns(self)
        Tracks(names, track, parameters, covariance, chi2, ndf, outliers, outside, status, run=,
               event=, residuals=)
        align(hits, response=, *, model=, table=, estimator=)
        fit_tracks(hits, response=, *, layers=, residuals=)
        highland(momentum, thickness, mass=, charge=)
        simulate_tracks(detector, size, *, beam=)""",
}
ENTRY = re.compile(r"([\w.]+)(?:\((.*?)\))?", re.DOTALL)

# Each flag of each command. A word with | stands for each of its choices.
CSV = "--decimal .|, --encoding cp1251"
CLUSTERS = "--workers 2 --cluster slurm|htcondor|pbs", "--scheduler tcp://127.0.0.1:1"
COMMANDS = [
    "init",
    "init r.toml --law gaussian|mixture|student|measured --samples p.csv",
    "init -o|--output r.toml",
    *(f"build r.toml -o|--output t.h5 --dry-run {flags}" for flags in CLUSTERS),
    *(f"verify t --seed 1 --points 9 --json {flags}" for flags in CLUSTERS),
    "info t --json",
    "list --json",
    "diff a b --json",
    f"eval t p.csv -o|--output o --estimator xg2|xg2r|xg2l|xg3 --outside integrate|raise|nan {CSV}",
    "plot density|errors t -o|--output o --estimator xg2 --a1 1 --a2 9 --a3 1 --sigma 1",
    "plot response r.h5 --layer a",
    f"calibrate c.csv -o|--output r.h5 {CSV}",
    f"fit h.csv -o|--output o --table t --estimator xg2|xg3 --response r.h5 {CSV}",
    "fit h.csv --model line|parabola --estimate maximum|mean",
    # Those that the second release added.
    "simulate hits|pedestals|points -o|--output o -n|--size 9 --detector normal|floating --seed 1",
    "simulate --truth t --z 0 1 --views 1|2 --momentum 5 --misalign 8 --threshold 20 --dead 0.1",
    "simulate --outliers 0.1 --gain-spread 0.03",
    "calibrate c.csv -o r.h5 --threshold 20 --column center=adc",
    f"align h.csv -o|--output o --table t --estimator xg2|xg3 --response r.h5 {CSV}",
    "align h.csv --model line|parabola --threshold 20 --column center=adc",
    "fit h.csv --layers l.csv --residuals r.csv --threads 2 --threshold 20 --column center=adc",
    "fit h.csv --estimate auto",
    f"plot residuals r.csv -o|--output o --layer a --column pull=p {CSV}",
    "eval t p.csv --methods logpdf,sf --column x=cog",
]


def assert_takes(signature, arguments):
    """A call may give all the arguments, by position or by name, or only the required ones."""
    by_position, _, by_name = (re.findall(r"\w+=?", part) for part in arguments.partition("*"))
    positional = [name.rstrip("=") for name in by_position]
    keywords = {name.rstrip("="): None for name in by_name}
    bound = signature.bind(*positional, **keywords)
    assert list(bound.arguments)[: len(positional)] == positional
    signature.bind(**{name: None for name in by_position + by_name if not name.endswith("=")})


@pytest.mark.parametrize("module", FIRST)
def test_every_name_imports_and_takes_its_arguments(module):
    entries = f"{FIRST[module]} {SECOND.get(module, '')}"
    for name, arguments in (entry.groups() for entry in ENTRY.finditer(entries)):
        found = pkgutil.resolve_name(f"{module}:{name}")
        if arguments is not None:
            assert_takes(inspect.signature(found), arguments)


def test_every_module_is_an_attribute_of_the_package():
    """In a new process, where no other test has imported it."""
    subprocess.run([sys.executable, "-c", f"import cogtables; {', '.join(FIRST)}"], check=True)


def test_a_distribution_takes_its_arguments(gaussian):
    for method in ("logpdf", "pdf", "cdf", "sf", "logpdf_grad", "logcdf", "logsf"):
        assert_takes(inspect.signature(getattr(gaussian.xg2, method)), f"x, {HIT}")
    for method in ("ppf", "isf"):
        assert_takes(inspect.signature(getattr(gaussian.xg2, method)), f"q, {HIT}")
    assert_takes(inspect.signature(gaussian.xg2.rvs), f"{HIT}, size=, random_state=")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_accepted(command, monkeypatch):
    words = [word.split("|") for word in command.split()]
    calls = []
    monkeypatch.setattr(f"cogtables.cli.{words[0][0]}.run", calls.append)
    turns = max(map(len, words))
    for turn in range(turns):
        assert cli.main([choices[turn % len(choices)] for choices in words]) == 0
    assert len(calls) == turns


@pytest.fixture
def copied(release, tmp_path, monkeypatch):
    """Work in a copy of the release's folder."""
    monkeypatch.chdir(shutil.copytree(FIXTURES / release, tmp_path / release))
    return tmp_path / release


@RELEASES
@pytest.mark.filterwarnings("error")
def test_a_program_and_its_commands_still_run(copied):
    """The program checks its own results. A line with a colon has the columns of an output."""
    runpy.run_path("program.py")
    for line in (copied / "commands.txt").read_text().splitlines():
        path, _, columns = line.partition(":")
        if columns:
            assert set(columns.split()) <= set(cogtables.read_rows(path))
        else:
            assert cli.main(line.split()) == 0


@RELEASES
@pytest.mark.slow
def test_a_c_program_still_compiles_and_runs(copied, hdf5_flags, gaussian):
    flags = ["-std=c11", "-Wall", "-Werror", f"-I{cogtables.get_include()}", *hdf5_flags, "-lm"]
    subprocess.run(["cc", "program.c", "-o", "program", *flags], check=True)
    subprocess.run([copied / "program", gaussian.path], check=True)
