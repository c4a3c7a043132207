import json

import meshio
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.parallel.collective_errors import on_root
from hvrecovery.report.plots import Pictures
from support import ROOT, editing, launch

QUICK = "--solver bpdn --order 1 --eta 0"
Y = np.random.default_rng(0).random((20, 2))


def run(words):
    return main(words.split())


@pytest.fixture
def study(comm, shared_path, monkeypatch):
    """A Dakota table, in the working folder. Nothing is drawn, which is most of the time."""
    monkeypatch.chdir(shared_path)
    monkeypatch.setattr(Pictures, "drawings", lambda *_: [])
    lines = ["%eval_id interface a b h1 h2 =A1"]
    lines += [f"{k} NO_ID {a} {b} {a} {a + b} {1e6 * b}" for k, (a, b) in enumerate(Y, 1)]
    law = '{ law = "uniform", lower = 0, upper = 1 }'
    on_root(comm, lambda: (shared_path / "d.dat").write_text("\n".join(lines)))
    on_root(comm, lambda: (shared_path / "i.toml").write_text(f"[inputs]\nb = {law}\na = {law}"))
    return shared_path


@pytest.mark.ranks(1, 3)
def test_a_shared_table_from_start_to_finish(comm, study):
    assert run(f"fit d.dat d.dat --inputs i.toml {QUICK} --out r") == 0
    summary = json.loads((study / "r/summary.json").read_text())
    assert summary["fields"]["h"]["sobol_total"] == pytest.approx([1 / 3, 2 / 3])
    assert summary["quantities"]["=A1"]["mean"] == pytest.approx(5e5)
    assert run("sample --inputs i.toml --samples 5 --ids --out p.csv") == 0
    assert run("eval r/surrogate.h5 p.csv --out e.csv") == 0
    b, a = hv.read_array("p.csv").T
    assert hv.read_array("e.csv") == pytest.approx(np.column_stack([a, a + b, 1e6 * b]), rel=1e-5)
    assert (study / "e.csv").read_text().startswith("id,h1,h2,'=A1\n0,")
    for out in ("s.npz", "s.csv", "s.h5", "s.mat"):
        assert run(f"stats r/surrogate.h5 --quantiles 0.25 --exceedance 0.5 --out {out}") == 0
    with np.load("s.npz") as arrays:
        assert arrays["sobol_first_field"] == pytest.approx(
            np.array([[0, 0.5, 1], [1, 0.5, 0]]), abs=1e-6
        )
        assert arrays["exceedance"][0] == pytest.approx([0.5, 0.875, 1], abs=2e-3)
    table = hv.read_table("s.csv")
    assert table.index == ("h1", "h2", "=A1")
    assert table.select(["quantile_0.25"])[:, 0] == pytest.approx([0.25, 0.5**0.5, 25e4], rel=3e-3)


def test_tables_are_matched_by_id_and_fields_go_on_the_mesh(study):
    hv.write_array("y.csv", Y, names=["a", "b"], ids=list(map(str, range(20))))
    values = np.column_stack([Y, Y.sum(axis=1), np.full(20, np.nan)])[::-1]
    hv.write_array(
        "u.csv", values, names=["u0", "u1", "u2", "u3"], ids=list(map(str, range(20)))[::-1]
    )
    meshio.write("m.vtu", meshio.Mesh(np.eye(4)[:, :3], [("quad", [[0, 1, 2, 3]])]))
    fit = f"fit y.csv u.csv --uniform 0 1 --mesh m.vtu {QUICK} --out r"
    assert run(fit) == 0
    assert run("stats r/surrogate.h5 --out s.vtu") == 0
    for mesh in map(meshio.read, ["r/fields.vtu", "s.vtu"]):
        assert mesh.cells[0].type == "quad"
        assert mesh.point_data["mean"] == pytest.approx(
            [0.5, 0.5, 1, np.nan], rel=1e-5, nan_ok=True
        )
    assert run(fit.replace("--mesh m.vtu", "")) == 0
    assert not (study / "r/fields.vtu").exists()


def test_refusals_leave_everything_as_it_was(study, capsys):
    assert run(f"fit d.dat d.dat --uniform 0 1 --outputs h* {QUICK} --columns a b --out r") == 0
    whole = (study / "r/surrogate.h5").read_bytes()
    (study / "cut.h5").write_bytes(whole[: len(whole) // 2])
    (study / "new.h5").write_bytes(whole)
    with editing("new.h5") as file:
        file.attrs["version"] = 99
    (study / "r/flux-statistics.csv").write_text((study / "d.dat").read_text())
    before = {path: path.read_bytes() for path in study.rglob("*") if path.is_file()}
    twice = "r/flux-statistics.csv " * 2
    for words, message in {
        "eval cut.h5 d.dat --out e.csv": "truncated",
        "stats new.h5 --out s.npz": "version 99",
        "stats d.dat --out s.npz": "another kind",
        "eval r/surrogate.h5 d.dat --out d.dat": "would replace the input",
        "stats r/surrogate.h5 --out r/surrogate.h5": "would replace the input",
        "stats r/surrogate.h5 --out s.vtu": "no mesh",
        "fit d.dat d.dat --uniform 0 0.5 --columns a b --out x": "line 2, column 3 ('a')",
        "fit d.dat d.dat --inputs i.toml --outputs q --out x": "named 'q'",
        f"fit {twice} --inputs i.toml --outputs h1 flux=h2 {QUICK} --out r": "would replace",
    }.items():
        assert run(words) == 2
        assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in study.rglob("*") if path.is_file()} == before


@pytest.mark.slow
def test_the_example_and_its_runs_files_need_no_part_of_the_stack(tmp_path):
    script = f"""
import runpy, sys
sys.modules.update(dict.fromkeys(["firedrake", "ufl", "petsc4py", "mpi4py", "sklearn"]))
import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.methods.regressor import SurrogateRegressor

runpy.run_path({str(ROOT / "docs/examples/outside_simulator.py")!r}, run_name="__main__")
assert main("stats aquifer.h5 --quantiles 0.05 --exceedance 15 --plots --out s.npz".split()) == 0
"""
    done = launch(["-c", script], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (tmp_path / "deck").write_text('{"west": 17, "east": 55, "recharge": 3e-4, "pumping": 130}')
    launch([ROOT / "docs/examples/aquifer/groundwater.py", "deck"], cwd=tmp_path)
    truth = meshio.read(tmp_path / "out.vtu").cell_data["head"][0]
    expected = np.where(truth == 1e30, np.nan, truth)
    found = hv.load(tmp_path / "aquifer.h5")([17, 55, 0.3, 130])
    assert found == pytest.approx(expected, rel=0.01, nan_ok=True)
    for name in ("quantile_0.05", "exceedance_15", "error"):
        assert (tmp_path / f"s-{name}.png").stat().st_size > 10_000


@pytest.mark.parametrize("shape", [(3, 4), (4, 4, 2), (3, 2)], ids=["nodes", "vectors", "cells"])
def test_a_time_series_on_a_mesh(study, shape):
    square = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    meshio.write("m.vtu", meshio.Mesh(square, [("triangle", [[0, 1, 2], [0, 2, 3]])]))
    pattern = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    np.savez("d.npz", y=Y, u=np.multiply.outer(1 + Y[:, 0], pattern))
    assert run(f"fit d.npz:y d.npz:u --uniform 0 1 --mesh m.vtu {QUICK} --out r") == 0
    assert run("stats r/surrogate.h5 --out s.vtu --plots") == 0
    for stem in ("r/fields", "s"):
        assert (study / f"{stem}.pvd").read_text().count("<DataSet") == shape[0]
        last = meshio.read(f"{stem}-{shape[0] - 1}.vtu")
        mean = last.cell_data["mean"][0] if shape[1] == 2 else last.point_data["mean"]
        assert mean[..., : shape[-1]] == pytest.approx(1.5 * pattern[-1], rel=1e-5)
    ones = np.ones(shape)  # whose squared norm is the area, for each step and component
    assert hv.load("r/surrogate.h5").norm(ones) ** 2 == pytest.approx(ones.size / shape[1])
