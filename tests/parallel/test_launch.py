"""Plain srun sets its variables, but gives MPI nothing by which the tasks could find each other."""

from concurrent.futures import ThreadPoolExecutor

from support import command, launch


def task(index, of):
    return {"SLURM_STEP_NUM_TASKS": str(of), "SLURM_PROCID": str(index)}


def test_separate_programs_are_refused_with_one_message(tmp_path):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda n: command("run", cwd=tmp_path, **task(n, of=2)), range(2))
    assert (first.returncode, second.returncode) == (2, 2)
    assert first.stderr.count("\n") == 1
    assert "2 processes, but as separate one-rank programs" in first.stderr
    assert "srun --mpi=pmix" in first.stderr
    assert second.stderr == ""
    assert not list(tmp_path.iterdir())


def test_the_library_refuses_them_too():
    done = launch(["-c", "import hvrecovery as hv; hv.recover(print, samples=20)"], **task(0, of=3))
    assert "InputError: started on 3 processes, but as separate" in done.stderr


def test_one_task_and_mpirun_within_a_step_are_accepted():
    assert command("--version", **task(0, of=1)).returncode == 0
    assert command("--version", ranks=2, **task(0, of=5)).returncode == 0


def test_a_command_in_an_interactive_shell_of_srun_is_one_process():
    shell = task(0, of=8) | {"SLURM_PTY_PORT": "40000", "SLURM_TASK_PID": "1"}
    assert command("--version", **shell).returncode == 0
