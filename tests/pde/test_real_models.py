"""Models as Firedrake's users write them: moving meshes, updates, extremes, preconditioners."""

import re
import warnings
from functools import partial

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner

import hvrecovery as hv
from hvrecovery.report.text import as_text
from hvrecovery.surrogate.folder import write_results

pytestmark = pytest.mark.filterwarnings("error::hvrecovery.AccuracyWarning")


def rod(comm, change=None, laws=None):
    """−k u″ = f with u(0) = g, and a free end. `change(parts)` edits it, and gives options."""
    mesh = fd.UnitIntervalMesh(4, comm=comm)
    V = fd.FunctionSpace(mesh, "CG", 2)
    y = hv.Parameters(**laws or {"a": hv.Uniform(1, 2)})
    parts = {"V": V, "mesh": mesh, "u": fd.Function(V), "y": y, "k": 1, "f": 1, "g": 0}
    parts["x"] = fd.SpatialCoordinate(mesh)[0]
    options = change(parts) or {}
    u, v = parts["u"], fd.TestFunction(V)
    F = (parts["k"] * inner(grad(u), grad(v)) - parts["f"] * v) * dx
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, parts["g"], 1), **options)


def scale_the_mesh(p):
    p["mesh"].coordinates.interpolate(p["y"]["a"] * p["mesh"].coordinates)


def in_a_function(p):
    weight = fd.Function(p["V"]).interpolate(p["y"]["a"])
    return {"outputs": {"w": lambda u: fd.assemble(weight * u * dx)}}


FROZEN = {
    "inflow": lambda p: p.update(f=p["y"]["a"], g=fd.Function(p["V"]).interpolate(p["y"]["a"])),
    "project": lambda p: p.update(k=fd.project(p["y"]["a"] + p["x"], p["V"])),
    "assign": lambda p: p.update(k=fd.Function(p["V"]).assign(p["y"]["a"])),
    "float": lambda p: p.update(k=float(p["y"]["a"]) ** 2),
    "constant": lambda p: p.update(k=fd.Constant(1.0).assign(p["y"]["a"])),
    "assemble": lambda p: p.update(k=fd.assemble(p["y"]["a"] * p["x"] * dx)),
    "threshold": lambda p: p.update(f=1 + 50 * (float(p["y"]["a"]) > 1.95)),
    "called": in_a_function,
    "mesh": scale_the_mesh,
    "output": lambda p: {"outputs": {"w": fd.Function(p["V"]).assign(p["y"]["a"]) * p["u"] * dx}},
}


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("kind", FROZEN)
def test_a_frozen_input_is_refused_with_its_line(comm, kind):
    with pytest.raises(
        hv.InputError, match=r"'a' was taken once.*test_real_models.py, line \d+: .*\"a\""
    ):
        hv.recover(partial(rod, change=FROZEN[kind]), samples=10, comm=comm)


def test_a_frozen_input_of_a_model():
    def problem(comm, frozen):
        y = hv.Parameters(a=hv.Uniform(1, 2))
        V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=comm), "CG", 1)
        start = fd.Function(V).assign(y["a"])
        return hv.Model(lambda y: fd.Function(V).assign(y["a"] + frozen * start), y)

    with pytest.raises(hv.InputError, match="taken once"):
        hv.recover(partial(problem, frozen=1), samples=10)
    assert hv.recover(partial(problem, frozen=0), samples=10).std() == pytest.approx(12**-0.5)


def test_a_first_guess_may_stay_frozen():
    def change(p):
        p["u"].interpolate(p["y"]["a"] * p["x"])
        p["g"] = p["y"]["a"] * (1 + p["x"])

    assert hv.recover(partial(rod, change=change), samples=10).std() == pytest.approx(12**-0.5)
    assert "dat" not in vars(fd.Constant)


def stretched(p):
    outputs = {"tip": hv.Maximum(p["u"]), "length": 1 * dx(p["mesh"])}
    return {"coordinates": fd.as_vector([p["y"]["a"] * p["x"]]), "outputs": outputs}


@pytest.mark.parametrize("space_ranks", [1, 2])
@pytest.mark.ranks(2)
def test_a_bar_of_uncertain_length(comm, shared_path, space_ranks):
    options = {"samples": 12, "comm": comm, "space_ranks": space_ranks, "store": shared_path}
    for reused in (0, 12):
        s = hv.recover(partial(rod, change=stretched), **options)
        assert s.info["samples_reused"] == reused
        assert s.coordinates[:, 0] == pytest.approx(np.linspace(0, 1.5, 9))
        along = s.coordinates[:, 0] / 1.5
        assert s.mean() == pytest.approx(7 / 3 * (along - along**2 / 2))
        assert s["tip"].variance() == pytest.approx((31 / 5 - 49 / 9) / 4)
        assert s["length"].std() == pytest.approx(12**-0.5)
        assert s.norm(np.ones(9)) ** 2 == pytest.approx(1.5)
    other = partial(rod, change=lambda p: {"coordinates": [p["y"]["a"] ** 2 * p["x"]]})
    with pytest.raises(hv.InputError, match="another problem"):
        hv.recover(other, **options)


def test_an_inverted_cell_fails_and_other_methods_say_why():
    def change(p):
        return {"coordinates": (p["y"]["a"] - 1.1) * p["x"]}

    with pytest.warns(hv.AccuracyWarning, match="inside out"):
        s = hv.monte_carlo(partial(rod, change=change), samples=40)
    assert 0 < max(each["point"][0] for each in s.info["failures"]) - 1 < 0.1
    problem = partial(rod, change=stretched)
    assert hv.collocate(problem, level=2)["tip"].mean() == pytest.approx(7 / 6)
    with pytest.raises(hv.InputError, match="cannot follow coordinates="):
        hv.galerkin(problem)


def test_before_solve_updates_a_function():
    def change(p):
        p["g"] = inflow = fd.Function(p["V"]).interpolate(p["y"]["a"])
        return {"before_solve": lambda y: inflow.interpolate(y["a"])}

    assert hv.recover(partial(rod, change=change), samples=10).std() == pytest.approx(12**-0.5)


@pytest.mark.parametrize("anew", [False, True])
def test_a_model_that_moves_its_mesh_is_drawn_on_the_nominal_one(tmp_path, anew):
    def problem(comm):
        mesh = fd.UnitIntervalMesh(4, comm=comm)
        built = mesh.coordinates.copy(deepcopy=True)

        def solve(y):
            mesh.coordinates.assign(float(y[0]) * built)
            own = fd.IntervalMesh(4, y[0], comm=comm) if anew else mesh
            return fd.Function(fd.FunctionSpace(own, "CG", 1)).interpolate(own.coordinates[0])

        return hv.Model(solve, [hv.Uniform(1, 2)])

    for _ in range(2):
        s = hv.recover(problem, samples=10, store=tmp_path)
        assert s.coordinates[:, 0] == pytest.approx(s.mean())
        assert s.norm(np.ones(5)) ** 2 == pytest.approx(1.5)
    assert s.info["samples_reused"] == 10


def test_sensors_stand_beside_the_solution():
    def change(p):
        p["f"] = p["y"]["a"]
        sensors = fd.FunctionSpace(fd.VertexOnlyMesh(p["mesh"], [[0.5], [1]]), "DG", 0)
        return {"outputs": {"gauges": hv.Output(p["u"], space=sensors)}}

    s = hv.recover(partial(rod, change=change), samples=10)
    assert list(s.outputs) == ["u", "gauges"]
    assert s["gauges"].mean() == pytest.approx([1.5 * 3 / 8, 0.75])


@pytest.mark.parametrize("method", [hv.recover, hv.reduce])
def test_extremes_and_functions_are_read_from_stored_solves(tmp_path, method):
    def change(p, with_outputs):
        p["f"] = p["y"]["a"]
        outputs = {
            "flux": hv.Maximum(p["u"].dx(0)),
            "dip": hv.Output(hv.Minimum(1 - p["u"] / 4), log=True),
            "sorted": lambda u: np.sort(u.dat.data_ro)[-2:],
            "first": lambda u: u.dat.data_ro[np.flatnonzero(u.dat.data_ro > 0.1)].max(),
        }
        return {"outputs": outputs if with_outputs else {}}

    hv.recover(partial(rod, change=partial(change, with_outputs=False)), samples=12, store=tmp_path)
    points, values = hv.read_store(tmp_path)
    assert values["u"][:, -1] == pytest.approx(points[:, 0] / 2)
    s = method(partial(rod, change=partial(change, with_outputs=True)), samples=12, store=tmp_path)
    assert s.info["samples_reused"] == 12
    found = [s[name].mean() for name in ("flux", "dip", "first")]
    assert found == pytest.approx([1.5, 1 - 0.75 / 4, 0.75], rel=1e-4)
    assert s["sorted"].mean() == pytest.approx([0.75 * 63 / 64, 0.75], rel=1e-4)


@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("method", [hv.recover, hv.monte_carlo])
def test_a_missing_number_costs_no_other_output(comm, shared_path, method):
    def solve(y):
        return {"u": y * np.ones(3), "arrival": 2 * y[0] if y[0] > 0.4 else None}

    model = hv.Model(solve, [hv.Uniform(0, 1)])
    for reused in (0, 50):
        with warnings.catch_warnings(action="ignore"):
            s = method(model, samples=50, store=shared_path / "store", comm=comm)
        assert re.match("arrival: It is missing in .* both ways", *s.info["warnings"])
        assert (s.info["samples_failed"], s.info["samples_reused"]) == (0, reused)
    points = hv.read_store(shared_path / "store").points[:, 0]
    assert s.info["missing"] == {"arrival": pytest.approx(np.mean(points <= 0.4))}
    assert s["arrival"].mean() == pytest.approx(
        2 * points[points > 0.4].mean() if method is hv.monte_carlo else 1.4, 0.03
    )
    assert "missing              in" in as_text(write_results(s, shared_path))
    with pytest.raises(hv.SolveError, match="NaN"):
        hv.collocate(model, level=2, comm=comm)


@pytest.mark.parametrize("method", [hv.recover, hv.reduce])
def test_labels_and_fixed_numbers_in_a_form(method):
    def change(p):
        p["k"] = p["y"].by_label("grade", {"steel": 2, "brass": 1, "iron": 4})
        p["f"] = p["y"]["a"] * p["y"]["g"]

    laws = {"grade": hv.Choice(["steel", "brass", "iron"]), "g": 3, "a": hv.Uniform(1, 2)}
    s = method(partial(rod, change=change, laws=laws), samples=40)
    assert s.mean()[-1] == pytest.approx(3 * 1.5 / 2 * (1 / 2 + 1 + 1 / 4) / 3, rel=1e-4)
    assert s.given(grade="iron").std()[-1] == pytest.approx(3 / 8 * 12**-0.5, rel=1e-4)


class Needy(fd.AuxiliaryOperatorPC):
    def form(self, pc, v, u):
        return self.get_appctx(pc)["scale"] * inner(grad(u), grad(v)) * dx + u * v * dx, None


def with_options(p, appctx=None, **options):
    p["k"] = p["y"]["a"]
    return {"solver_parameters": options, "appctx": appctx}


def test_appctx_reaches_a_preconditioner_whose_errors_show():
    options = {"ksp_type": "gmres", "pc_type": "python", "pc_python_type": f"{__name__}.Needy"}
    change = partial(with_options, aux_pc_type="lu", ksp_rtol=1e-12, **options)
    s = hv.recover(partial(rod, change=partial(change, appctx={"scale": 2})), samples=20)
    assert s.mean()[-1] == pytest.approx(np.log(2) / 2, rel=1e-4)
    with pytest.raises(
        hv.SolveError, match=r"KeyError: 'scale' \(.*line \d+: return self.get_appctx"
    ):
        hv.recover(partial(rod, change=change), samples=10)


@pytest.mark.parametrize("more", [{}, {"snes_type": "newtonls"}])
def test_options_that_petsc_never_used(more):
    change = partial(
        with_options, ksp_type="cg", pc_type="jacobi", ksp_rtol=1e-12, ksp_rtoll=1, **more
    )
    with pytest.warns(hv.AccuracyWarning, match=r"never used the options ksp_rtoll\."):
        hv.recover(partial(rod, change=change), samples=10)


def test_one_cycle_of_multigrid_is_accepted_on_request():
    def problem(comm, **options):
        mesh = fd.MeshHierarchy(fd.UnitSquareMesh(4, 4, comm=comm), 2)[-1]
        V, y = fd.FunctionSpace(mesh, "CG", 1), hv.Parameters(a=hv.Uniform(1, 2))
        u, v = fd.Function(V), fd.TestFunction(V)
        options |= {"ksp_type": "preonly", "pc_type": "mg", "pc_mg_type": "full"}
        F = (inner(grad(u), grad(v)) - y["a"] * v) * dx
        constants = fd.VectorSpaceBasis(constant=True, comm=comm)
        more = {"solver_parameters": options, "near_nullspace": constants}
        return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, 0, "on_boundary"), **more)

    with pytest.raises(hv.SolveError, match="set ksp_rtol to 1e-3"):
        hv.recover(problem, samples=10)
    s = hv.recover(partial(problem, ksp_rtol=1e-3), samples=10)
    assert s.mean().max() == pytest.approx(1.5 * 0.0737, rel=0.02)


def test_the_report_has_a_random_fields_share(tmp_path):
    fields = []

    def problem(comm):
        mesh = fd.UnitIntervalMesh(8, comm=comm)
        fields.append(field := hv.random_field(mesh, terms=2, length=0.5))
        y = hv.Parameters(xi=field.laws)
        u = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        return hv.Problem((u - field(y["xi"])) * fd.TestFunction(u.function_space()) * dx, u, y)

    report = as_text(write_results(hv.recover(problem, samples=12), tmp_path))
    assert f"2 terms, which hold {fields[0].captured:.1%}" in report
