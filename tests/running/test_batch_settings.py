"""What Dask's configuration makes of a batch cluster. No scheduler is started here."""

import json
import subprocess

import dask
import pytest
from processes import python

from cogtables.errors import InputError
from cogtables.tasks.batch import batch_cluster, cluster_options, import_jobqueue

YAML = """
jobqueue:
  slurm:
    job_script_prologue: [module load python]
    scheduler_options: {host: 127.0.0.1, idle-timeout: 1h}
"""
VARIABLES = {
    "DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE": "['module load python']",
    "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": "{'host': '127.0.0.1', 'idle_timeout': '1h'}",
}


def configured(system="slurm", **settings):
    import_jobqueue()
    settings = {"cores": 2, "memory": "2GB", "scheduler-options": {"host": "127.0.0.1"}} | settings
    return dask.config.set({f"jobqueue.{system}.{key}": value for key, value in settings.items()})


@pytest.mark.parametrize("source", ["file", "environment"])
def test_keys_with_underscores_are_honoured(tmp_path, source):
    """In a new process, since the spelling that Dask keeps is that which it met first."""
    (tmp_path / "jobqueue.yaml").write_text(YAML if source == "file" else "")
    env = {"DASK_JOBQUEUE__SLURM__CORES": "2", "DASK_JOBQUEUE__SLURM__MEMORY": "2GB"}
    env |= {"DASK_CONFIG": str(tmp_path)} | (VARIABLES if source == "environment" else {})
    code = "import json, cogtables.tasks.batch as b; print(json.dumps(b.cluster_options('slurm')))"
    with python("-W", "error::UserWarning", "-c", code, env=env, stdout=subprocess.PIPE) as process:
        options = json.load(process.stdout)
    assert options["job_script_prologue"][-1] == "module load python"
    assert options["scheduler_options"] == {
        "host": "127.0.0.1",
        "idle_timeout": "1h",
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }


@pytest.mark.parametrize("key", ["job-script-prologue", "env-extra"])
def test_a_lone_string_is_one_line(key):
    settings = {key: "module load a", "job-extra-directives": "-C x", "worker-extra-args": "-x"}
    with configured(**settings):
        options = cluster_options("slurm")
    assert options["job_script_prologue"][-1] == "module load a"
    assert (options["job_extra_directives"], options["worker_extra_args"]) == (["-C x"], ["-x"])


def test_a_misspelt_key_is_named():
    with configured(scheduler_option={}), pytest.warns(UserWarning, match="'scheduler-options'"):
        cluster_options("slurm")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"memory": None, "disk": None}, "memory and disk.*DASK_JOBQUEUE__HTCONDOR__MEMORY"),
        ({"cores": 0}, "cores must be a whole number"),
        ({"processes": "two"}, "processes must be a whole number"),
        ({"memory": "plenty"}, "plenty"),
    ],
)
def test_unusable_settings_are_named(settings, words):
    with (
        configured("htcondor", **{"disk": "1GB"} | settings),
        pytest.raises(InputError, match=f"jobqueue.htcondor.*{words}"),
    ):
        batch_cluster("htcondor", 1).__enter__()


def test_encryption_without_a_certificate_is_refused():
    with (
        configured(),
        dask.config.set({"distributed.comm.require-encryption": True}),
        pytest.raises(InputError, match=r"worker\.cert"),
    ):
        cluster_options("slurm")
