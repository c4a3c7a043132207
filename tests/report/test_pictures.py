import math

import firedrake as fd
import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import hvrecovery as hv
from hvrecovery.pde.fields.nodes import Nodes
from hvrecovery.report.figures import draw_field
from hvrecovery.report.paraview import write_vtu
from hvrecovery.surrogate.folder import write_results

pytestmark = pytest.mark.filterwarnings("ignore:Discontinuous Lagrange element requested")

MESHES = {
    "interval": lambda comm: fd.UnitIntervalMesh(4, comm=comm),
    "ring": lambda comm: fd.PeriodicUnitIntervalMesh(12, comm=comm),
    "triangles": lambda comm: fd.UnitSquareMesh(3, 2, comm=comm),
    "pair": lambda comm: fd.UnitSquareMesh(1, 1, comm=comm),  # a third rank owns nothing
    "torus": lambda comm: fd.PeriodicUnitSquareMesh(3, 3, comm=comm),
    "tube": lambda comm: fd.ExtrudedMesh(fd.UnitIntervalMesh(3, comm=comm), 3, periodic=True),
    "quads": lambda comm: fd.UnitSquareMesh(3, 2, quadrilateral=True, comm=comm),
    "tetrahedra": lambda comm: fd.UnitCubeMesh(2, 1, 1, comm=comm),
    "hexahedra": lambda comm: fd.UnitCubeMesh(2, 2, 1, hexahedral=True, comm=comm),
    "prisms": lambda comm: fd.ExtrudedMesh(fd.UnitSquareMesh(2, 2, comm=comm), 2),
}
CASES = [
    ("interval", "DG", 3),
    ("ring", "CG", 2),
    ("triangles", "DG", 0),
    ("triangles", "DG", 2),
    ("triangles", "CR", 1),
    ("pair", "DG", 1),
    ("torus", "CG", 1),
    ("tube", "CG", 2),
    ("quads", "DG", 2),
    ("tetrahedra", "DG", 2),
    ("hexahedra", "DG", 1),
    ("prisms", "DG", 1),
]


def geometry_of(comm, mesh, family, degree):
    variant = "point" if family == "CR" else None
    return Nodes(fd.FunctionSpace(MESHES[mesh](comm), family, degree, variant=variant)).geometry


@pytest.mark.parametrize(("mesh", "family", "degree"), CASES)
def test_every_nodal_value_is_shown_and_no_other(tmp_path, mesh, family, degree):
    geometry = geometry_of(fd.COMM_SELF, mesh, family, degree)
    field = np.random.default_rng(0).random(len(geometry.coordinates))
    write_vtu(tmp_path / "f.vtu", geometry, {"f": field})
    grid = meshio.read(tmp_path / "f.vtu")
    assert set(grid.point_data["f"] if degree else grid.cell_data["f"][0]) == set(field)
    cells, dimension = grid.cells[0].data, geometry.coordinates.shape[1]
    edges = (grid.points[cells[:, 1:]] - grid.points[cells[:, :1]])[..., :dimension]
    assert np.abs(np.linalg.det(edges)).sum() == pytest.approx(math.factorial(dimension))
    draw_field(canvas := Figure(), 111, field, geometry, "f")
    axes = canvas.axes[0]
    shown = axes.lines[0].get_ydata() if dimension == 1 else axes.collections[0].get_clim()
    assert (min(shown), max(shown)) == (field.min(), field.max())
    if dimension == 3:
        assert set(axes.collections[0].get_array().tolist()) <= set(field)


@pytest.mark.parametrize("mesh", ["ring", "torus", "tube"])
def test_a_periodic_field_is_shown_in_place_on_both_sides_of_the_seam(mesh):
    geometry = geometry_of(fd.COMM_SELF, mesh, "CG", 2)
    shown = geometry.for_display(np.exp(2j * np.pi * geometry.coordinates))
    assert shown == pytest.approx(np.exp(2j * np.pi * geometry.corners))
    assert geometry.corners.max(axis=0) == pytest.approx(1)


def test_a_curve_is_drawn_as_its_nodes():
    V = fd.FunctionSpace(fd.CircleManifoldMesh(8, comm=fd.COMM_SELF), "DG", 1)
    geometry = Nodes(V).geometry
    draw_field(canvas := Figure(), 111, geometry.coordinates @ [1, 2], geometry, "f")
    (dots,) = canvas.axes[0].collections
    assert len(dots.get_offsets()) == 16
    assert dots.get_array().data == pytest.approx(dots.get_offsets().data @ [1, 2])


def test_a_jump_is_drawn_with_each_gauss_point_at_its_end_of_the_cell():
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=fd.COMM_SELF), "DG", 1)
    draw_field(canvas := Figure(), 111, np.array([1.0, 7, 2, 4]), Nodes(V).geometry, "f")
    expected = np.array([[0, 1], [0.5, 7], [0.5, 2], [1, 4]])
    assert canvas.axes[0].lines[0].get_xydata() == pytest.approx(expected)


@pytest.mark.parametrize("mesh", ["triangles", "quads", "tetrahedra", "hexahedra", "prisms"])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_node_is_shown_once_and_near_its_place(mesh, degree):
    geometry = geometry_of(fd.COMM_SELF, mesh, "DG", degree)
    assert sorted(geometry.vertex_nodes) == list(range(len(geometry.coordinates)))
    widths = np.ptp(geometry.corners[geometry.cells], axis=1).max(axis=0)
    assert np.all(abs(geometry.for_display(geometry.coordinates) - geometry.corners) < widths / 2)


@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize(("mesh", "family", "degree"), CASES)
@pytest.mark.slow
def test_the_picture_depends_on_no_partition(comm, mesh, family, degree):
    spread, whole = (geometry_of(each, mesh, family, degree) for each in (comm, fd.COMM_SELF))
    assert spread.corners == pytest.approx(whole.corners)
    assert np.array_equal(spread.cells, whole.cells)
    field = np.arange(len(whole.coordinates))
    assert np.array_equal(spread.for_display(field), whole.for_display(field))


def ramp(sensors):
    """u = a (x + 2 y), with a uniform on (1, 3)."""

    def problem(comm):
        mesh = fd.UnitSquareMesh(4, 4, comm=comm)
        V, (x, z) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
        u, y = fd.Function(V), hv.Parameters(a=hv.Uniform(1, 3))
        cloud = fd.VertexOnlyMesh(mesh, sensors, missing_points_behaviour="ignore")
        outputs = {
            "probe": hv.Output(u, space=fd.FunctionSpace(cloud, "DG", 0)),
            "slope": hv.Output(fd.grad(u), space=fd.VectorFunctionSpace(cloud, "DG", 0)),
            "broken": 2 * u,
        }
        F = (u - y["a"] * (x + 2 * z)) * fd.TestFunction(V) * fd.dx
        return hv.Problem(F, u, y, outputs=outputs)

    return problem


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("spread", [False, True])
def test_outputs_at_sensors(comm, shared_path, spread):
    problem = ramp([[0.1, 0.77], [0.9, 0.13]])
    ranks = {"comm": comm, "space_ranks": comm.size if spread else 1}
    hv.collocate(problem, level=1, **ranks).save(shared_path / "s.h5")
    s = hv.load(shared_path / "s.h5")
    assert s["probe"].coordinates == pytest.approx(np.array([[0.9, 0.13], [0.1, 0.77]]))
    assert s["probe"].mean() == pytest.approx([2 * 1.16, 2 * 1.64])
    assert s["probe"].std() == pytest.approx(np.array([1.16, 1.64]) / 3**0.5)
    assert s["probe"].norm([3, 4]) == pytest.approx(5)
    assert s["slope"].mean() == pytest.approx(np.array([[2, 4], [2, 4]]))
    broken = s["broken"]
    shown = broken.geometry.for_display(broken.mean())
    assert shown.max() == pytest.approx(4 * (broken.coordinates @ [1, 2]).max())


def test_one_sensor_is_written_and_drawn(tmp_path):
    write_results(hv.collocate(ramp([[0.5, 0.25]]), level=1)["probe"], tmp_path)
    grid = meshio.read(tmp_path / "probe-fields.vtu")
    assert grid.points.tolist() == [[0.5, 0.25, 0]]
    assert grid.point_data["mean"] == pytest.approx([2])


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [([[0.3, 0.1], [0.2, 0.6], [0.3, 0.1]], r"repeats.*0\.3, 0\.1"), ([[5.0, 5.0]], "none of")],
)
def test_bad_sensors_are_refused(sensors, cause):
    with pytest.raises(hv.InputError, match=cause):
        hv.collocate(ramp(sensors), level=1)
