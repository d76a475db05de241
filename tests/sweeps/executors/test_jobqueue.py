"""The scripts that dask-jobqueue would submit. No scheduler is started, and no job."""

import pytest

from popsim.sweeps.executors import distributed
from popsim.sweeps.executors.cluster import KINDS, Cluster
from popsim.validation import validate

dask = pytest.importorskip("dask")
jobqueue = pytest.importorskip("dask_jobqueue")


class Asked(Exception):
    pass


@pytest.fixture
def asked(monkeypatch):
    """The options of the Dask scheduler, and the lines of a job's script."""

    def stop(self, scheduler, **_):
        raise Asked(scheduler["options"], self.job_script().splitlines())

    monkeypatch.setattr("distributed.deploy.spec.SpecCluster.__init__", stop)

    def ask(configuration, **section):
        cluster = validate(Cluster, section)
        settings = {f"jobqueue.{cluster.kind}.{key}": it for key, it in configuration.items()}
        with (
            dask.config.set(settings),
            pytest.raises(Asked) as stopped,
            distributed._started(cluster),
        ):
            pass
        return stopped.value.args

    return ask


@pytest.mark.parametrize("kind", KINDS)
def test_the_users_configuration_is_added_to_and_not_replaced(asked, kind):
    own = {"scheduler-options": {"host": "127.0.0.1"}, "worker-extra-args": ["--lifetime", "1h"]}
    scheduler, script = asked(own, kind=kind)
    assert scheduler["host"] == "127.0.0.1"
    assert (scheduler["dashboard"], scheduler["dashboard_address"]) == (False, "127.0.0.1:0")
    assert script[-1].endswith("--lifetime 1h --no-dashboard")


@pytest.mark.parametrize(("given", "taken"), [("02:30:00", "02:30"), ("47:59:01", "48:00")])
def test_lsf_gets_hours_and_minutes(asked, given, taken):
    assert f"#BSUB -W {taken}" in asked({}, kind="lsf", walltime=given)[1]


def test_grid_engine_is_asked_for_cores_and_memory_in_the_sites_words(asked):
    size = {"kind": "sge", "cores": 4, "memory": "8GB"}
    assert {"#$ -pe smp 4", "#$ -l mem_free=2048M"} <= set(asked({}, **size)[1])
    site = {"resource-spec": "arch=x,h_vmem=1G", "job-extra-directives": ["-V", "-pe shared 1"]}
    script = asked(site, **size)[1]
    assert {"#$ -V", "#$ -pe shared 4", "#$ -l arch=x,h_vmem=2048M"} <= set(script)
    assert "smp" not in " ".join(script)
    assert "#$ -l arch=x,h_vmem=1G" in asked(site, kind="sge")[1]


def test_slurm_is_asked_for_memory_in_one_way(asked):
    script = asked({"job-extra-directives": ["--mem-per-cpu=3G"]})[1]
    assert [line for line in script if "SBATCH --mem" in line] == ["#SBATCH --mem-per-cpu=3G"]
