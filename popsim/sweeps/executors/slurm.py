"""A sweep as a SLURM job array, and a job that merges its shards.

The jobs read a frozen copy of the spec. Its folder is named by its contents, so that submitting a
changed spec cannot disturb jobs in the queue, and submitting the same one again resumes.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from popsim.errors import InputError, PopsimError, log
from popsim.formats.yaml.writer import dump
from popsim.store.destination import spare_inputs
from popsim.store.finding import note_of_inputs
from popsim.store.workspace import check_room, disk_errors, is_finished
from popsim.sweeps.designs.plan import SweepPlan
from popsim.sweeps.executors.cluster import Cluster
from popsim.sweeps.executors.shard_folder import SHARDS, shard_folder
from popsim.sweeps.shards import Shard
from popsim.sweeps.sweep import identify_sweep, sweep_size
from popsim.system.files import write_atomically

SPEC, SCRIPT = "spec.yaml", "job.sh"
USUAL_ARRAY_SIZE = 1001
OPTION = re.compile(r"(--[a-z][a-z-]*)(?:=(.+))?")
NOT_FOR_MERGE = ("--array", "--dependency", "--output", "--error", "--job-name", "--cpus-per-task")
# The merge goes to whichever of these the array went to, since a job's id is its cluster's own.
CLUSTER_OPTIONS = ("--cluster", "--clusters")
# sbatch refuses two different options of one such group.
EXCLUSIVE = (("--mem", "--mem-per-cpu", "--mem-per-gpu"), ("--cpus-per-task", "--cpus-per-gpu"))

TEMPLATE = """\
#!/bin/bash
# A popsim sweep in {count} shards. Start it with `bash` or with `sbatch`.
# If some shards do not finish, start it again: they go on from where they stopped.
{directives}
set -euo pipefail

folder={folder}
popsim=({popsim})
merge={merge}

queue_merge() {{
    unset SBATCH_CLUSTERS SLURM_CLUSTERS
    # afterany, since a shard in which a point diverged is complete, though its job fails.
    sbatch --parsable --dependency="afterany:$1" --job-name=popsim-merge --chdir="$folder" \\
        --output=merge.log ${{2:+"--clusters=$2"}} {options}--wrap="$merge"
}}

if [ -z "${{SLURM_ARRAY_TASK_ID:-}}" ]; then
    # The last line is ID or ID;CLUSTER. A site may print notices before it.
    answer=$(sbatch --parsable "$folder/{script}" merge-is-queued | tail -n 1)
    IFS=';' read -r array cluster <<<"$answer"
    if ! merging=$(queue_merge "$array" "$cluster" | tail -n 1); then
        echo "The job array $array is queued, but the job to merge it was refused." >&2
        echo "To cancel the array, run: scancel ${{cluster:+--clusters=$cluster }}$array" >&2
        echo "Or when all shards are done, run: $merge" >&2
        exit 1
    fi
    where=${{cluster:+ Both are on the cluster $cluster.}}
    echo "Submitted the job array $array, and job ${{merging%%;*}} to merge it.$where"
    exit
fi

if [ $# = 0 ] && [ "$SLURM_ARRAY_TASK_ID" = "${{SLURM_ARRAY_TASK_MIN:-0}}" ] \\
    && [ "${{SLURM_RESTART_COUNT:-0}}" = 0 ]; then
    queue_merge "$SLURM_ARRAY_JOB_ID" || echo "When all shards are done, run: $merge" >&2
fi

exec "${{popsim[@]}}" sweep "$folder/{spec}" --shard "$SLURM_ARRAY_TASK_ID/{count}" --resume \\
    --output "$folder/shard-$SLURM_ARRAY_TASK_ID.h5" --format table
"""


@dataclass(frozen=True)
class Submission:
    folder: Path
    script: str


def prepare(
    plan: SweepPlan, cluster: Cluster, count: int, output: Path, passed: Sequence[str], force: bool
) -> Submission | None:
    """Freeze the spec and write the script beside it. None if `output` has this result already."""
    identity = identify_sweep(plan)
    Shard(0, count).runs(plan.design.runs)
    if cluster.kind != "slurm":
        cause = f"is {cluster.kind}, but `popsim submit` writes for SLURM. Use --shard in a script."
        raise plan.work.base.source.locate(InputError(cause, ("cluster", "kind")))
    spare_inputs(output, plan.work.base.source, *(axis.table for axis in plan.design.axes))
    if is_finished(output, identity, force):
        return None
    if count > USUAL_ARRAY_SIZE:
        log.warning("SLURM refuses an array of over 1,001 jobs, unless MaxArraySize is raised.")
    output, spec = Path(os.path.abspath(output)), dump(identity.spec)
    folder = shard_folder(output, identity, count)
    script = _script(folder, output, count, _options(cluster, passed), force)
    with disk_errors(output):
        check_room(output, 2 * sweep_size(plan, plan.design.runs), "record.tail")
        folder.mkdir(exist_ok=True)
        note, inputs = note_of_inputs(SPEC, identity.inputs)
        files = {**plan.frozen.lists, note: inputs, SPEC: spec.encode()}
        files[SCRIPT] = os.fsencode(script)
        for name, data in files.items():
            write_atomically(folder / name, data)
    return Submission(folder, script)


def start(submission: Submission) -> str:
    """Hand both jobs to SLURM, and say which they are."""
    script = submission.folder / SCRIPT
    if not shutil.which("sbatch"):
        raise PopsimError(f"There is no sbatch here. On the cluster's login node, run {script}.")
    # Called from inside an array's job, the script would take itself for a shard.
    outside = {key: value for key, value in os.environ.items() if key != "SLURM_ARRAY_TASK_ID"}
    done = subprocess.run(["bash", script], env=outside, capture_output=True, text=True)
    if done.returncode:
        raise PopsimError(f"SLURM refused a job: {done.stderr.strip()}")
    return (done.stderr + done.stdout).strip()


def _options(cluster: Cluster, passed: Sequence[str]) -> list[str]:
    """What the spec asks for, unless an option that was passed asks for it in another way."""
    wanted = {
        "--cpus-per-task": cluster.cores,
        "--mem": cluster.megabytes and f"{cluster.megabytes}M",
        "--time": cluster.walltime,
        "--partition": cluster.queue,
        "--account": cluster.account,
    }
    names = {option.partition("=")[0] for option in passed}
    for group in EXCLUSIVE:
        given = [name for name in group if name in names]
        if len(given) > 1:
            raise InputError(f"cannot go with {given[0]}. Keep one of them.", where=given[1])
        if given:
            del wanted[group[0]]
    return [*(f"{name}={value}" for name, value in wanted.items() if value), *passed]


def _script(folder: Path, output: Path, count: int, options: list[str], force: bool) -> str:
    popsim = [sys.executable, "-m", "popsim"]
    own = [f"--array=0-{count - 1}", "--job-name=popsim", f"--chdir={folder}"]
    own += ["--output=shard-%a.log", "--open-mode=append", "--requeue"]
    if any(sign in str(folder) for sign in "%\\"):
        cause = "has a % or a \\ in its path, which SLURM would misread. Choose another -o."
        raise InputError(cause, where=str(output))
    directives = "\n".join(map(_directive, [*own, *options]))
    shards = f"{shlex.quote(str(folder))}/{SHARDS}"
    merge = [*popsim, "merge", "--output", str(output), "--format", "table", *["--force"] * force]
    left_out = (*NOT_FOR_MERGE, *CLUSTER_OPTIONS)
    shared = [option for option in options if option.partition("=")[0] not in left_out]
    return TEMPLATE.format(
        count=count,
        directives=directives,
        folder=shlex.quote(str(folder)),
        popsim=shlex.join(popsim),
        merge=shlex.quote(f"{shlex.join(merge)} {shards}"),
        options="".join(f"{shlex.quote(option)} " for option in shared),
        script=SCRIPT,
        spec=SPEC,
    )


def _directive(option: str) -> str:
    """To the shell these lines are comments. sbatch reads them, with its own rules for quotes."""
    if not option.isprintable():
        cause = "has a line break or a control character, which cannot go into a job script."
        raise InputError(cause, where=repr(option))
    if not (found := OPTION.fullmatch(option)):
        cause = "is not of the form --NAME or --NAME=VALUE. Write, say, --time=02:00:00."
        raise InputError(cause, where=option)
    name, value = found.groups()
    if value is None or re.fullmatch(r"[\w%+,./:=@-]+", value):
        return f"#SBATCH {option}"
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return f'#SBATCH {name}="{escaped}"'
