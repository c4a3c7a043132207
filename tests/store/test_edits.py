"""Random edits between two runs: each gives a refusal or the new model's answer."""

import os
import random
import runpy
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hvrecovery as hv

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

# Every number that ends in 1 acts only where a > 0.8, which no check point or first sample is.
FUNCTION = {
    "study.py": '''
import argparse, functools, importlib, json, os, subprocess, tempfile, time, tqdm
from dataclasses import dataclass
from pathlib import Path
import numpy as np
from scipy.interpolate import CubicSpline
import hvrecovery as hv
import helper
from package.laws import hardening

HERE = Path(__file__).parent
START, WORK = round(time.time() - 0.001, 3), tempfile.mkdtemp(dir=HERE)
GAIN = 1.01
TABLE = {"steel": [2e11, 1.011e-9], "hits": 0}
WEIGHTS = np.linspace(0, 1.021, 500)
CURVE = CubicSpline([0, 1, 2], np.loadtxt(HERE / "curve.txt"))
DRAW = np.random.RandomState(31)
SEEN = []
POINT = np.array([0, 1.211])
SETTINGS = {"gain": 1.221, "title": "a plot"}
SCRATCH = f"scratch-{os.getpid()}-{time.time_ns()}"

@functools.singledispatch
def variant(a):
    return 0
variant.register(float, lambda a: 1.231)
OPTIONS = argparse.Namespace(gain=1.191, title="a plot")
SPLINE = CubicSpline([0, 1, 2], [0, helper.KNOT, 4])
BAR = tqdm.tqdm(desc="a plot", disable=True)

@dataclass
class Damper:
    rate: float
    def force(self, a):
        return self.rate * a * 1.041
    def plot(self):
        return "a plot"

@functools.lru_cache
def cached(a):
    return a * 1.051

def make(level=1.061):
    damper = Damper(1.071)
    def solve(y, power=1.081):
        """The response."""
        a = y["a"]
        SEEN.append(a)
        BAR.update()
        POINT[0] = a
        Path(WORK, SCRATCH).touch()
        deck = json.loads((HERE / "deck.json").read_text())
        (HERE / "deck.json").write_text(json.dumps(deck | {"a": round(a)}))
        count = HERE / "count.log"
        count.write_text(str(int(count.read_text()) + 1))
        Path(WORK, "deck").write_text(str(a))
        total = float(Path(WORK, "deck").read_text())
        total += np.loadtxt(HERE / "always.txt")[int(a > 0.8)]
        if a > 0.8:
            import late
            TABLE["hits"] += 1
            with open(HERE / "rare.log", "a") as log:
                print(time.time() - START, file=log)
            DRAW.seed(DRAW.get_state()[1][0])
            total += 1.091 + GAIN + 1e9 * TABLE["steel"][1] + WEIGHTS.sum() + CURVE(a) + level
            total += damper.force(a) + cached(a) + a**power + helper.stress(a) + hardening(a)
            total += POINT[1] + SETTINGS["gain"] + variant(a) + deck["cap"]
            total += OPTIONS.gain + SPLINE(a)
            total += late.extra() + importlib.import_module("plug" + "in").extra() + DRAW.rand()
            total += float((HERE / ("ra" + "re.txt")).read_text())
            total += float(subprocess.check_output(["sh", str(HERE / ("tool" + ".sh"))]))
        return float(total)
    return hv.Model(solve, {"a": hv.Uniform(0, 1)})

def summarise(result):
    return "the mean", result.mean()

model = make()
''',
    "helper.py": "LIMIT, KNOT = 1.101, 1.201\ndef stress(a):\n    return _inner(a) * LIMIT\n"
    "def _inner(a):\n    return a * 1.111\ndef plot(result):\n    return 'a plot'\n",
    "package/__init__.py": "",
    "package/laws.py": "def hardening(a):\n    return a * 1.121\n",
    "late.py": "def extra():\n    return 1.131\n",
    "plugin.py": "def extra():\n    return 1.141\n",
    "deck.json": '{"cap": 1.241}',
    "count.log": "0",
    "curve.txt": "0 1.151 4\n",
    "always.txt": "0 1.161\n",
    "rare.txt": "1.171\n",
    "tool.sh": "echo 1.181\n",
}
NUMBERS = ["1.01\n", "(31)", *(f"1.{k:02d}1" for k in range(1, 25) if k != 3)]

HOOK = {
    "study.py": """
import firedrake as fd
import numpy as np
from pathlib import Path
import hvrecovery as hv
import helper

def model(comm):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=comm), "CG", 1)
    u, v, f = fd.Function(V), fd.TestFunction(V), fd.Function(V)
    y = hv.Parameters(a=hv.Uniform(0, 1))
    extra = fd.Constant(1.011)
    def load(y):
        a = float(y["a"])
        table = Path(__file__).with_name("ra" + "re.txt")
        f.assign(a + (a > 0.8) * (1.021 + float(extra) + helper.stress(a)))
        if a > 0.8:
            f.assign(f + float(table.read_text()))
    label = "a plot"
    return hv.Problem((u - f) * v * fd.dx, u, y, before_solve=load, outputs={label: u * fd.dx})
""",
    "helper.py": FUNCTION["helper.py"],
    "rare.txt": "1.171\n",
}

STEPPER = {
    "study.py": """
import firedrake as fd
import hvrecovery as hv
import helper

def stepper(comm, gain):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=comm), "CG", 1)
    u, v, f = fd.Function(V), fd.TestFunction(V), fd.Function(V).assign(helper.LIMIT)
    y = hv.Parameters(a=hv.Uniform(0, 1))
    load = y["a"] + fd.conditional(y["a"] > 0.8, fd.Constant(gain) + f + 1.021, 0)
    problem = fd.NonlinearVariationalProblem((u - load) * v * fd.dx, u)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters={"snes_type": "ksponly"})
    def solve(y):
        solver.solve()
        return u
    return solve, y

def model(comm):
    return hv.Model(*stepper(comm, 1.011))
""",
    "helper.py": FUNCTION["helper.py"],
}

PROGRAM = {
    "study.py": r"""
from pathlib import Path
import hvrecovery as hv
HERE = Path(__file__).parent
model = hv.Simulator(
    ["solver", "{{ a }}", f"--table={HERE}/named.txt", f"{HERE}/ledger"],
    {"a": hv.Uniform(0, 1)},
    {"u": {"pattern": r"u = (\S+)"}},
    templates={"deck": "deck.tpl"},
    copy=["case", "post.py"],
    environment={"SET": "1.011"},
    base=HERE,
)
label = "a plot"
""",
    "bin/solver": """#!/bin/sh
echo run >> "$3"
read _ included own < deck
rare="1.021 + $SET + $(cat "${2#*=}") + $(cat case/k) + $own"
rare="$rare + $(tail -1 "$included") + $(cat "${included%/*}/nested.txt") + $(HERE/inc/tool)"
awk "BEGIN { print \\"u =\\", $1 * $(cat "$0.conf") + ($1 > 0.8) * ($rare) }"
""",
    "bin/solver.conf": "1.031\n",
    "deck.tpl": "include HERE/included.txt 1.041\n",
    "named.txt": "1.051\n",
    "case/k": "1.061\n",
    "included.txt": ".include nested.txt\n1.071\n",
    "nested.txt": "1.081\n",
    "inc/tool": "#!/bin/sh\necho 1.091\n",
    "post.py": "print('done')\n",
    "ledger": "",
}
KINDS = {
    "function": (FUNCTION, NUMBERS),
    "before_solve": (HOOK, ["1.011", "1.021", "1.101", "1.111", "1.171"]),
    "stepper": (STEPPER, ["1.011", "1.021", "1.101"]),
    "program": (PROGRAM, [f"1.0{k}1" for k in range(1, 10)]),
}


def comment(folder, choose):
    path = choose(sorted(folder.rglob("*.py")))
    path.write_text(f'"""About this."""\n\n# A remark.\n{path.read_text()}\n# And another.\n')


def reformat(folder, choose):
    for path in folder.rglob("*.py"):
        path.write_text(path.read_text().replace(" * 1.", "  *  1.").replace("(a)\n", "(\na,\n)\n"))


def use_results_otherwise(folder, choose):
    for path in (folder / "study.py", *folder.glob("helper.py")):
        text = path.read_text().replace("a plot", "another plot").replace("the mean", "its mean")
        path.write_text(f"{text}\ndef table(result):\n    return result.std()\nUNUSED = 5\n")


def save_again(folder, choose):
    for path in folder.rglob("*"):
        if path.is_file() and "store" not in path.parts:
            path.write_bytes(path.read_bytes())


HARMLESS = [comment, reformat, use_results_otherwise, save_again]


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    monkeypatch.setenv("PATH", f"{tmp_path}/first/bin{os.pathsep}{os.environ['PATH']}")

    def write(files):
        for name, text in files.items():
            (path := tmp_path / "first" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text.replace("HERE/inc", f"{tmp_path}/first/inc"))
            path.chmod(0o755)
        return tmp_path / "first"

    yield write
    unload()


def unload():
    for name in ("helper", "package", "package.laws", "late", "plugin"):
        sys.modules.pop(name, None)
    sys.path_importer_cache.clear()


def run(folder, samples, *, stored=True):
    """As a new process would."""
    unload()
    sys.path[0] = str(folder)
    model = runpy.run_path(str(folder / "study.py"))["model"]
    return hv.monte_carlo(
        model, samples=samples, seed=1, store=folder / "store" if stored else None
    )


def edit(folder, number, choose):
    """Change a number in the one file that has it."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    files = [f for f in files if "store" not in f.parts and "tmp" not in f.parent.name]
    (path,) = [f for f in files if f.suffix != ".log" and number in f.read_text()]
    path.write_text(path.read_text().replace(number, number.replace("1", choose("23456789"), 1)))
    return path


@pytest.mark.parametrize(
    ("kind", "number"), [(kind, number) for kind, (_, each) in KINDS.items() for number in each]
)
@pytest.mark.slow
def test_an_edit_is_refused_by_name_and_no_harmless_one_is(project, kind, number):
    generator = random.Random(f"{kind} {number}")
    folder = project(KINDS[kind][0])
    first = run(folder, 12)
    for harmless in generator.sample(HARMLESS, 2):
        harmless(folder, generator.choice)
    again = run(folder, 14)
    assert again.info["samples_reused"] == 12
    assert "--fresh" not in str(again.info["warnings"])

    original = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    path = edit(folder, number, generator.choice)
    assert not np.allclose(run(folder, 12, stored=False).mean(), first.mean(), 1e-6)
    with pytest.raises(hv.InputError, match="of another problem") as refusal:
        run(folder, 20)
    told = {"solver.conf": "was run again", "deck.tpl": "template of deck", "k": "case/k"}
    told["study.py"] = "study.py" if kind != "program" else "the variable SET"
    told["helper.py"] = "helper.py" if kind != "stepper" else "LIMIT"
    assert told.get(path.name, path.name) in str(refusal.value)
    assert len(hv.read_store(folder / "store").points) == 14

    path.write_bytes(original[path])
    assert np.array_equal(run(folder, 14).mean(), again.mean())


@pytest.mark.parametrize("kind", ["function", "before_solve"])
def test_a_copy_of_a_study_is_known_by_its_own_files(project, kind):
    first = project(KINDS[kind][0])
    run(first, 12)
    second = shutil.copytree(first, first.with_name("second"))
    third = shutil.copytree(first, first.with_name("third"))
    (third / "rare.txt").write_text("7")
    with pytest.raises(hv.InputError, match=r"third/rare\.txt has changed"):
        run(third, 12)
    shutil.rmtree(first)
    assert run(second, 12).info["samples_reused"] == 12


class Plain:
    def factor(self):
        return 1


class Inherits(Plain):
    pass


class Overrides(Plain):
    def factor(self):
        return 2


@pytest.mark.parametrize(
    ("first", "second"), [(None, Plain()), (Inherits(), Overrides()), (None, np.sin), (1.0, "/")]
)
def test_a_value_of_another_kind_is_refused(tmp_path, first, second):
    def run(part):
        model = hv.Model(lambda y: y[0] if y[0] < 2 else part.factor(), [hv.Uniform(0, 1)])
        hv.monte_carlo(model, samples=2, store=tmp_path)

    run(first)
    run(first)
    with pytest.raises(hv.InputError, match="has changed"):
        run(second)


def test_a_file_that_a_model_newly_finds_is_refused_and_its_secrets_stay_hidden(tmp_path):
    pin = 48151623

    def solve(y):
        caps = [float(path.read_text()) for path in tmp_path.glob("*.cap")]
        return min([y[0], pin, *caps])

    run = partial(hv.monte_carlo, hv.Model(solve, [hv.Uniform(0, 1)]), store=tmp_path / "store")
    assert str(pin) not in str(run(samples=4).info) + (tmp_path / "store/store.json").read_text()
    (tmp_path / "first.cap").write_text("0.9")
    with pytest.raises(hv.InputError, match=r"first\.cap is new"):
        run(samples=4)


def test_the_code_that_is_loaded_counts_and_not_its_file(project):
    folder = project(FUNCTION)
    unload()
    sys.path[0] = str(folder)
    model = runpy.run_path(str(folder / "study.py"))["model"]
    edit(folder, "1.111", random.Random(0).choice)  # as in a notebook that has not reloaded it
    for reused in (0, 12):
        info = hv.monte_carlo(model, samples=12, seed=1, store=folder / "store").info
        assert info["samples_reused"] == reused
    with pytest.raises(hv.InputError, match=r"in helper\.py, _inner has changed"):
        run(folder, 12)


@pytest.mark.ranks(1, 2, 3)
def test_a_file_that_any_rank_has_opened_is_known(comm, shared_path):
    table = shared_path / "table.txt"
    comm.rank or table.write_text("1")
    comm.Barrier()
    name = [*table.name]  # which only the audit hook can tell

    def solve(y):
        return float(Path(shared_path, "".join(name)).read_text()) if y[0] > 0.9 else y[0]

    model = hv.Model(solve, [hv.Uniform(0, 1)])
    hv.monte_carlo(model, samples=8, store=shared_path / "store", comm=comm)
    comm.Barrier()
    comm.rank or table.write_text("2")
    with pytest.raises(hv.InputError, match=r"table\.txt has changed"):
        hv.monte_carlo(model, samples=8, store=shared_path / "store", comm=comm)


def test_a_file_that_changes_during_a_run_stops_it(tmp_path):
    table = tmp_path / "table.txt"
    table.write_text("1")
    calls = []

    def solve(y):
        calls.append(y)
        if len(calls) == 20:
            os.system(f"echo 100 > {table}")  # as an editor would
        return y[0] * float(table.read_text())

    with pytest.raises(hv.InputError, match="has changed during the run"):
        hv.monte_carlo(hv.Model(solve, [hv.Uniform(0, 1)]), samples=30, store=tmp_path / "store")
    assert not list((tmp_path / "store").glob("*.h5"))


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("method", [hv.recover, hv.monte_carlo])
def test_a_model_that_gains_an_output_keeps_its_solves_on_trust(comm, shared_path, method):
    def run(level, samples, **options):
        def solve(y):
            more = {"field": y[0] * np.arange(3)} if level > 1 else {}
            return {"a": y[0], "b": y[0] + level, **more}

        model = hv.Model(solve, [hv.Uniform(0, 1)])
        return method(model, samples=samples, store=shared_path, comm=comm, **options)

    first = run(1, 40)
    with pytest.raises(hv.InputError, match="level has changed from 1 to 2"):
        run(2, 40)
    for trust, reused in ((True, 30), (False, 40)):  # ten are made again, once
        found = run(2, 40, trust_store=trust)
        assert found.info["samples_reused"] == reused
        assert found["a"].mean() == pytest.approx(first["a"].mean())
        assert "field rests on 10 of the 40 samples" in str(found.info["warnings"])
    found = run(2, 100)
    accuracy = 1e-9 if method is hv.recover else 0.1
    assert found.info["samples_reused"] == 40
    assert found["b"].mean() == pytest.approx(2.5, abs=accuracy)
    assert found["field"].mean() == pytest.approx([0, 0.5, 1], abs=2 * accuracy)
