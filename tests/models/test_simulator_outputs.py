"""What is read from a simulator's runs, against closed forms."""

import re
import sys

import meshio
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.data.layout import OutputLayout
from hvrecovery.hilbert.transforms import LOGARITHM
from hvrecovery.models.simulator.outputs import Matches
from simulators import PYTHON

INPUTS = {"a": hv.Normal(3, 0.5)}


def simulator(folder, code, outputs, inputs=INPUTS, **options):
    (folder / "sim.py").write_text(f"import random, sys\na = float(sys.argv[1])\n{code}")
    words = [*PYTHON, "sim.py", "{{ a }}"]
    return hv.Simulator(
        words, inputs, outputs, copy=["sim.py"], base=folder, scratch="s", **options
    )


def table(header, rows):
    return (
        f"rows = {rows}\nrandom.Random(a).shuffle(rows)\nwith open('out.csv', 'w') as f:\n"
        f"    print({header!r}, file=f)\n    for row in rows: print(*row, sep=',', file=f)"
    )


@pytest.mark.parametrize(("axis", "label"), [("well", "f'W{k}'"), ("node", "k"), ("x", "k / 4")])
def test_shuffled_rows_are_matched_also_across_a_job_array(tmp_path, axis, label):
    code = table(f"{axis},head,flow", f"[({label}, k * a, a + k) for k in range(1, 6)]")
    model = simulator(tmp_path, code, {"h": "out.csv:head", "flow": "out.csv"})
    for start in (0, 6):
        hv.solve_samples(
            model, samples=12, start=start, stop=start + 6, store=tmp_path / str(start)
        )
    hv.merge_stores([tmp_path / "6", tmp_path / "0"], tmp_path / "all")
    s = hv.recover(model, samples=12, store=tmp_path / "all")
    assert s.info["samples_reused"] == 12
    k = np.array([float(str(each).lstrip("W")) for each in s.axes[axis]]) * (
        4 if axis == "x" else 1
    )
    assert np.allclose(s.mean(), 3 * k)
    assert np.allclose(s["flow"].mean(), 3 + k)


def test_rows_in_another_order_by_an_unknown_column_are_not_fitted(tmp_path):
    code = table("gauge,head", "[(k + 0.5, k * a) for k in range(7)]")
    with pytest.raises(hv.SolveError, match=r'axes = \["gauge"\]'):
        hv.recover(simulator(tmp_path, code, {"h": "out.csv:head"}), samples=10)
    s = hv.recover(
        simulator(tmp_path, code, {"h": {"file": "out.csv", "axes": "gauge"}}), samples=10
    )
    assert np.allclose(s.mean(), 3 * (s.axes["gauge"] - 0.5))


def test_runs_with_their_own_time_steps(tmp_path):
    code = table("time,v", "[(k / int(5 * a), a * k / int(5 * a)) for k in range(int(5 * a) + 1)]")
    outputs = {
        "v": {"file": "out.csv:v", "interpolate": [0, 1, 5]},
        "own": {"file": "out.csv:v", "interpolate": True},
        "end": {"file": "out.csv:v", "time": "last", "log": True},
    }
    s = hv.recover(simulator(tmp_path, code, outputs), samples=14)
    assert np.allclose(s.mean(), 3 * np.linspace(0, 1, 5))
    assert np.allclose(s["own"].mean(), 3 * s["own"].axes["time"])
    assert s["end"].space.transform is LOGARITHM
    assert np.isclose(s["end"].mean(), 3, rtol=1e-2)
    with pytest.raises(hv.SolveError, match=r'with interpolate = true, take .* time = "last"'):
        hv.recover(simulator(tmp_path, code, {"v": "out.csv:v"}), samples=10)


@pytest.mark.parametrize(
    ("line", "pattern", "expected"),
    [
        ("s = 1.5e+08", r"s = ([\d.]+)", "only 1.5 of 1.5e"),
        ("s = 1.5D-3", r"s = ([-\d.]+)", "only 1.5 of 1.5D-3"),
        ("s = -1.5", r"s =.*?([\d.]+)", "only 1.5 of -1.5"),
        ("s = 1.25", r"s = (\d+)", "only 1 of 1.25"),
        ("s = 1.25", r"s.*(\d+)", "only 5 of 1.25"),
        ("s = -1.5", r"s = -?([\d.]+)", 1.5),
        ("it took 3.", r"took (\d+)", 3),
        ("pages 3-4", r"-(\d+)", 4),
        ("1.0E+01-2.0E+00", r"E\+01(\S+)", -2),
        ("12.34556.789", r"^.{6}(.{6})", 56.789),
    ],
)
def test_a_pattern_takes_a_whole_number(tmp_path, line, pattern, expected):
    (tmp_path / "log").write_text(line)
    source, layout = Matches("log", pattern), OutputLayout(())
    if isinstance(expected, str):
        with pytest.raises(hv.InputError, match=expected):
            source.take(tmp_path, layout, {})
    else:
        assert source.take(tmp_path, layout, {}).values.tolist() == [expected]


@pytest.mark.parametrize("pattern", [r"^v = (\S+)$", r"head\n.*\nv = (\S+)", r"(?<=\nv = )(\S+)"])
def test_a_log_is_read_in_blocks_as_it_would_be_whole(tmp_path, monkeypatch, pattern):
    monkeypatch.setattr("hvrecovery.models.simulator.outputs.BLOCK", 200)
    monkeypatch.setattr("hvrecovery.models.simulator.outputs.LONGEST_MATCH", 50)
    generator = np.random.default_rng(0)
    for count in range(20, 400, 7):
        lines = [
            generator.choice(["head", f"v = {k}.5", "a v = 1", "x" * 20]) for k in range(count)
        ]
        (tmp_path / "log").write_text(text := "\n".join([*lines, "head", "", "v = 7"]))
        expected = list(map(float, re.findall(pattern, text, re.MULTILINE)))
        found = Matches("log", pattern, all=True).take(tmp_path, OutputLayout((len(expected),)), {})
        assert found.values.tolist() == expected


def foam(path, kind, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
    path.write_text(f"{header}\n{body}\n")


def one_cell(folder, steps):
    corners = "(0 0 0)(0 1 0)(0 1 1)(0 0 1)(1 0 0)(1 1 0)(1 1 1)(1 0 1)"
    faces = "4(3 2 1 0) 4(4 5 6 7) 4(0 1 5 4) 4(1 2 6 5) 4(2 3 7 6) 4(3 0 4 7)"
    mesh = folder / "constant/polyMesh"
    foam(mesh / "points", "vectorField", f"8({corners})")
    foam(mesh / "faces", "faceList", f"6({faces})")
    foam(mesh / "owner", "labelList", "6(0 0 0 0 0 0)")
    foam(mesh / "neighbour", "labelList", "0()")
    foam(mesh / "boundary", "polyBoundaryMesh", "1 (walls {type wall; nFaces 6; startFace 0;})")
    for name, value in steps.items():
        field = f"internalField uniform {value}; boundaryField {{ walls {{type zeroGradient;}} }}"
        foam(folder / name / "T", "volScalarField", f"dimensions [0 0 0 0 0 0 0]; {field}")


@pytest.mark.parametrize(
    ("part", "file"), [(".", "case"), (".", "case/case.foam:T"), ("processor0", "case:T")]
)
def test_openfoams_last_time_is_the_runs_own(tmp_path, part, file):
    foam(tmp_path / "case/system/controlDict", "dictionary", "startTime 0; deltaT 1;")
    one_cell(tmp_path / "case", {"0": 0, "0.orig": 0})
    one_cell(tmp_path / "case" / part, {"0": 0, "500": 7, "new": "VALUE"})  # 500 is from a trial
    (tmp_path / "case/case.foam").touch()
    solve = f"cd case/{part}; mkdir 300; sed s/VALUE/$0/ new/T > 300/T"
    outputs = {"T": {"file": file, "time": "last"}}
    model = hv.Simulator(
        ["sh", "-c", solve, "{{ a }}"], INPUTS, outputs, copy="case", base=tmp_path
    )
    assert hv.collocate(model, level=1).mean() == pytest.approx(3)


@pytest.mark.parametrize(("status", "answers"), [(1, True), (255, False)])
def test_a_dakota_driver_fails_by_the_status_255_alone(status, answers):
    driver = ["sh", "-c", f"awk 'NR == 2 {{ print $1 }}' $0 > $1; exit {status}"]
    model = hv.Simulator(driver, INPUTS, {"f": "results.out"}, protocol="dakota")
    if answers:
        assert hv.collocate(model, level=1).mean() == pytest.approx(3)
    else:
        with pytest.raises(hv.SolveError, match="status 255"):
            hv.collocate(model, level=1)


def test_two_decks_are_levels_with_a_store(tmp_path):
    levels = []
    for name, code in {"coarse": "print(a + 0.1)", "fine": "print(a)"}.items():
        (tmp_path / name).mkdir()
        levels.append(simulator(tmp_path / name, code, {"v": {"pattern": r"^(\S+)"}}))
    for is_resumed in (False, True):
        s = hv.multilevel(levels, tolerance=0.01, store=tmp_path / "store")
        assert np.allclose([s.mean(), s.std()], [3, 0.5])
        assert bool(s.info["samples_reused"]) == is_resumed


def test_a_mesh_with_a_marker_gets_the_norm_of_fit(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [3, 3, 0]]
    mesh = meshio.Mesh(
        points, [("triangle", [[0, 1, 2], [1, 3, 2]])], {"head": [111.0, 1, 2, 1e30]}
    )
    mesh.cell_data = {"k": [np.array([1.0, 111.0])]}
    mesh.write(tmp_path / "out.tpl", "vtu", binary=False)
    text = (tmp_path / "out.tpl").read_text().replace("1.11000000000e+02", "{{ a }}")
    (tmp_path / "out.tpl").write_text(text)
    outputs = {"head": {"file": "out.vtu:head", "missing": 1e30}, "k": "out.vtu"}
    model = hv.Simulator(
        ["cp", "deck", "out.vtu"], INPUTS, outputs, templates={"deck": "out.tpl"}, base=tmp_path
    )
    for _ in range(2):
        s = hv.recover(model, samples=10, store=tmp_path / "store")
        assert np.allclose(s.mean(), [3, 1, 2, np.nan], equal_nan=True)
        assert np.array_equal(s.coordinates, np.array(points)[:, : s.coordinates.shape[1]])
        assert np.isclose(s["k"].norm([1, 1]), np.sqrt(3))


def test_json_arrays_and_numbers_in_a_log(tmp_path):
    code = (
        "import json, numpy\njson.dump({'lift': 2 * a, 'cp': [a, 1]}, open('r.json', 'w'))\n"
        "numpy.savez('r.npz', f=[[a, 0], [0, -a]], g=[1, a])\nnumpy.save('r.npy', [a, a])\n"
        "print('r = 1.0D+00, r =', a)"
    )
    (tmp_path / "sim.py").write_text(f"import sys\na = float(sys.argv[1])\n{code}")
    outputs = {"lift": "r.json:lift", "cp": "r.json", "f": "r.npz:f", "u": "r.npy"}
    outputs |= {"last": {"pattern": r"r = (\S+)"}, "each": {"pattern": r"r = (\S+)", "all": True}}
    model = hv.Simulator([sys.executable, tmp_path / "sim.py", "{{ a }}"], INPUTS, outputs)
    s = hv.collocate(model, level=1, jobs=2)
    expected = {
        "lift": 6,
        "cp": [3, 1],
        "f": [[3, 0], [0, -3]],
        "u": [3, 3],
        "last": 3,
        "each": [1, 3],
    }
    for name, mean in expected.items():
        assert np.shape(s[name].mean()) == np.shape(mean)
        assert np.allclose(s[name].mean(), mean)


DRIVER = """
import sys
lines = [line.split() for line in open(sys.argv[1])]
count = int(lines[0][0])
assert [tag for _, tag in lines[: count + 1]] == ["variables", "y", "x", "c"]
y, x, c = (float(value) for value, _ in lines[1 : count + 1])
asked = [int(value) for value, tag in lines if tag.startswith("ASV_")]
assert [value for value, tag in lines if tag.startswith("DVV_")] == ["1", "2"]
assert [tag for _, tag in lines[-3:]] == ["analysis_components", "eval_id", "metadata"]
with open(sys.argv[2], "w") as out:
    if x > 1.97:
        print("FAIL", file=out)
    print(c * x * y, "f", x**3 + y, "g", file=out)
    if asked[0] & 2:
        print("[", c * x, c * y, "] [", 1, 3 * x**2, "]", file=out)
"""


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
@pytest.mark.parametrize("outputs", [{"g": "results.out", "first": "results.out:f"}, {}])
def test_a_dakota_driver_with_its_gradients(tmp_path, outputs):
    (tmp_path / "driver.py").write_text(DRIVER)
    inputs = {"x": hv.Uniform(0, 2), "c": 5, "y": hv.Normal(1, 0.2)}
    model = hv.Simulator(
        [*PYTHON, "driver.py"],
        inputs,
        outputs,
        protocol="dakota",
        copy=["driver.py"],
        base=tmp_path,
    )
    for _ in range(2):
        s = hv.recover(model, samples=10, derivatives=True, jobs=2, store=tmp_path / "store")
        assert np.isclose(s["first" if outputs else "f"].mean(), 5)
        assert np.allclose(s["g"].gradient([1.0, 1.0]), [3, 1])


def test_a_comma_that_may_mark_decimals_is_refused(tmp_path):
    (tmp_path / "log").write_text("a = 1,234\nb = 1,234.5\n")
    assert Matches("log", r"b = (\S+)").take(tmp_path, OutputLayout(()), {}).values == [1234.5]
    with pytest.raises(hv.InputError, match="decimals or thousands"):
        Matches("log", r"a = (\S+)").take(tmp_path, OutputLayout(()), {})
