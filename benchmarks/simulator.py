"""Our own time for each run of an outside program, beside a bare loop and EasyVVUQ."""

import argparse
import contextlib
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hvrecovery as hv

SCRIPT = "#!/bin/sh\nread a b < deck\n{pause}\nprintf 'x,u\\n0,%s\\n1,%s\\n' $a $b > out.csv\n"


def prepare(folder, pause=""):
    (folder / "deck.tpl").write_text("{{ a }} {{ b }}\n")
    (folder / "solve").write_text(SCRIPT.format(pause=pause))
    (folder / "solve").chmod(0o755)


def ours(folder, runs, jobs=1):
    inputs = {"a": hv.Normal(0, 1), "b": hv.Uniform(0, 1)}
    options = {"templates": {"deck": "deck.tpl"}, "base": folder}
    model = hv.Simulator(["./solve"], inputs, {"u": "out.csv:u"}, **options)
    hv.monte_carlo(model, samples=runs, jobs=jobs, store=tempfile.mkdtemp(dir=folder))


def bare(folder, runs):
    (folder / "deck").write_text("1 2\n")
    for _ in range(runs):
        subprocess.run(["./solve"], cwd=folder, check=True)


def easyvvuq(folder, runs):
    import chaospy
    import easyvvuq as uq
    from easyvvuq import actions

    (folder / "deck.template").write_text("$a $b\n")
    steps = actions.Actions(
        actions.CreateRunDirectory(str(folder), flatten=True),
        actions.Encode(uq.encoders.GenericEncoder(str(folder / "deck.template"), "$", "deck")),
        actions.ExecuteLocal(str(folder / "solve")),
        actions.Decode(uq.decoders.SimpleCSV("out.csv", ["u"])),
    )
    parameters = {name: {"type": "float", "default": 0.0} for name in "ab"}
    campaign = uq.Campaign("study", params=parameters, actions=steps, work_dir=str(folder))
    laws = {"a": chaospy.Normal(0, 1), "b": chaospy.Uniform(0, 1)}
    campaign.set_sampler(uq.sampling.RandomSampler(laws))
    with contextlib.redirect_stdout(io.StringIO()):
        campaign.execute(nsamples=runs, sequential=True).collate()
    assert len(campaign.get_collation_result()) == runs


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def apart(python, function, runs):
    """The seconds and the peak memory of that many runs, in a process of their own."""
    words = [python, __file__, "--only", function.__name__, str(runs)]
    printed = subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(printed.splitlines()[-1])


def python_with_easyvvuq():
    """It needs an older NumPy than the stack has."""
    folder = Path(__file__).with_name(".peers") / "easyvvuq"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        install = [folder / "bin/pip", "install", "--quiet", "easyvvuq==1.3", "six"]
        subprocess.run(install, check=True)
        (folder / "ready").touch()
    return folder / "bin/python"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs=2, metavar=("TOOL", "RUNS"))
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare(folder)
        if only:
            function = {"ours": ours, "easyvvuq": easyvvuq, "bare": bare}[only[0]]
            function(folder, 5)
            taken = seconds(function, folder, int(only[1]))
            print(json.dumps([taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3]))
            return
        ours(folder, 5)
        prepare(folder, "sleep 0.5")
        one, two = (seconds(ours, folder, 12, jobs) for jobs in (1, 2))
    print(f"On half-second runs, two jobs are {one / two:.2f} times as fast as one.")
    floor = apart(sys.executable, bare, 1000)[0] / 1000
    print(f"The program takes {1e3 * floor:.1f} ms.")
    cases = [(python_with_easyvvuq(), easyvvuq, 1000)]
    cases += [(sys.executable, ours, runs) for runs in (1000, 10000)]
    for python, function, runs in cases:
        taken, memory = apart(python, function, runs)
        own = 1e3 * (taken / runs - floor)
        print(f"{function.__name__:<9}{runs:>6} runs: {own:5.1f} ms more for each, {memory:.0f} MB")


if __name__ == "__main__":
    main()
