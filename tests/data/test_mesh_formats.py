"""c = k + 2 q t x on a mesh, in every format, with its norm and its times."""

import json
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista as pv
from scipy.io import netcdf_file

import hvrecovery as hv
from hvrecovery.cli import main
from hvrecovery.files.meshes import read_mesh
from hvrecovery.surrogate.folder import write_results
from studies import IDS, LAWS, Y, check, fit, left_out

pytestmark = pytest.mark.filterwarnings("error::hvrecovery.AccuracyWarning")

TIMES = [0.25, 0.5, 2.0]
BOX = pv.ImageData(dimensions=(3, 2, 2), spacing=(1, 2, 2))  # of volume 8


def field(y, points, t=1.0):
    return y[0] + 2 * y[1] * t * points[:, 0]


def with_field(grid, y, t=1.0):
    grid = grid.copy()
    grid["c"] = field(y, grid.points.astype(float), t)
    return grid


def halves(y):
    grid = BOX.cast_to_unstructured_grid()
    return [with_field(grid.extract_cells([k]), y) for k in (0, 1)]


def pieces(path, y):
    texts = []
    for half in halves(y):
        half.save(path, binary=False)
        texts.append(Path(path).read_text())
    piece = texts[1][texts[1].index("<Piece") : texts[1].index("</UnstructuredGrid>")]
    Path(path).write_text(texts[0].replace("</UnstructuredGrid>", piece + "</UnstructuredGrid>"))


def parallel(path, y):
    sources = ""
    for k, half in enumerate(halves(y)):
        half.save(f"{path}_{k}.vtu")
        sources += f'<Piece Source="{path}_{k}.vtu"/>'
    Path(path).write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="0">'
        '<PPointData><PDataArray type="Float64" Name="c"/></PPointData>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        f"{sources}</PUnstructuredGrid></VTKFile>"
    )


STEADY = {
    "vtu": pieces,
    "pvtu": parallel,
    "vtm": lambda path, y: pv.MultiBlock(halves(y)).save(path),
    "vti": lambda path, y: with_field(BOX, y).save(path),
    "vtr": lambda path, y: with_field(BOX.cast_to_rectilinear_grid(), y).save(path),
    "vts": lambda path, y: with_field(BOX.cast_to_structured_grid(), y).save(path),
    "vtp": lambda path, y: with_field(pv.Plane(center=(1, 0, 0), i_size=2, j_size=4), y).save(path),
    "vtk": lambda path, y: with_field(pv.Plane(center=(1, 0, 0), i_size=2, j_size=4), y).save(path),
    "vtkhdf": lambda path, y: with_field(BOX.cast_to_unstructured_grid(), y).save(path),
}


@pytest.mark.parametrize("kind", STEADY)
def test_the_vtk_family(here, kind):
    for name, y in zip(IDS, Y, strict=True):
        STEADY[kind](f"{name}.{kind}", y)
    s = fit("p.csv", [f"{name}.{kind}" for name in IDS], outputs="c")
    x = s.coordinates[:, 0]
    check(s, x)
    assert s.norm(x) ** 2 == pytest.approx(8 * 4 / 3)


def box():
    grid = BOX.cast_to_unstructured_grid().triangulate()
    return np.array(grid.points, float), grid.cells_dict[10]


def collection(path, y):
    entries = ""
    for t in TIMES:
        with_field(BOX, y, t).save(f"{path}-{t}.vti")
        entries += f'<DataSet timestep="{t}" file="{path}-{t}.vti"/>'
    Path(path).write_text(
        f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
    )


def series(path, y):
    for t in TIMES:
        with_field(BOX, y, t).save(f"{path}-{t}.vti")
    files = [{"name": f"{path}-{t}.vti", "time": t} for t in TIMES]
    Path(path).write_text(json.dumps({"file-series-version": "1.0", "files": files}))


def xdmf(path, y):
    points, cells = box()
    with meshio.xdmf.TimeSeriesWriter(path) as writer:
        writer.write_points_cells(points, [("tetra", cells)])
        for t in TIMES:
            writer.write_data(t, point_data={"c": field(y, points, t)})


def xdmf_by_https(path, y):
    xdmf(path, y)
    Path(path).write_text(Path(path).read_text().replace("http://", "https://"))


def gmsh(path, y, version="4.1", binary=False):
    """Its steps list the nodes backwards."""
    points, cells = box()
    meshio.gmsh.write(path, meshio.Mesh(points, [("tetra", cells)]), version, binary)
    with open(path, "ab") as file:
        for step, t in enumerate(TIMES):
            file.write(f'$NodeData\n1\n"c"\n1\n{t}\n3\n{step}\n1\n{len(points)}\n'.encode())
            rows = list(enumerate(field(y, points, t), 1))[::-1]
            if binary:
                file.write(np.array(rows, "i4,f8").tobytes())
            else:
                file.write("\n".join(f"{tag} {value}" for tag, value in rows).encode())
            file.write(b"\n$EndNodeData\n")


def exodus(path, y):
    """One HEX20, whose upright edges come before its top ones, unlike VTK's."""
    corners = 2.0 * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    corners = np.vstack([np.c_[corners, [z] * 4] for z in (0, 2)])
    edges = "01 12 23 30 04 15 26 37 45 56 67 74".split()
    points = np.vstack([corners, *(corners[list(map(int, edge))].mean(0) for edge in edges)])
    sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 3, "num_nodes": 20}
    sizes |= {"num_elem": 1, "num_el_blk": 1, "num_el_in_blk1": 1, "num_nod_per_el1": 20}
    with netcdf_file(path, "w") as file:
        file.api_version = file.version = np.float32(5.22)
        file.floating_point_word_size = np.int32(8)
        file.file_size = np.int32(1)
        file.title = "box"
        for name, size in (sizes | {"num_nod_var": 1}).items():
            file.createDimension(name, size)

        def put(name, kind, dimensions, values):
            file.createVariable(name, kind, dimensions)[:] = values
            return file.variables[name]

        put("time_whole", "d", ["time_step"], TIMES)
        put("eb_status", "i", ["num_el_blk"], [1])
        put("eb_prop1", "i", ["num_el_blk"], [1]).name = "ID"
        for axis, values in zip("xyz", points.T, strict=True):
            put(f"coord{axis}", "d", ["num_nodes"], values)
        nodes = [np.arange(1, 21)]
        put("connect1", "i", ["num_el_in_blk1", "num_nod_per_el1"], nodes).elem_type = "HEX20"
        put("name_nod_var", "c", ["num_nod_var", "len_name"], [list("c".ljust(33, "\0"))])
        put("vals_nod_var1", "d", ["time_step", "num_nodes"], [field(y, points, t) for t in TIMES])


SERIES = {
    "pvd": collection,
    "vti.series": series,
    "xdmf": xdmf,
    "s.xdmf": xdmf_by_https,
    "e": exodus,
    **{
        f"{version}{binary}.msh": lambda path, y, form=(version, binary): gmsh(path, y, *form)
        for version in ("2.2", "4.1")
        for binary in (False, True)
    },
}


@pytest.mark.parametrize("kind", SERIES)
def test_all_steps_or_one(here, kind):
    files = [f"{name}.{kind}" for name in IDS]
    for path, y in zip(files, Y, strict=True):
        SERIES[kind](path, y)
    s = fit("p.csv", files)
    x = s.coordinates[:, 0]
    check(s, np.outer(TIMES, x))
    assert s.axes["time"] == pytest.approx(TIMES)
    s = fit("p.csv", files, time=0.5)
    check(s, 0.5 * x)
    assert s.norm(x) ** 2 == pytest.approx(8 * 4 / 3)
    assert not left_out(s)
    with pytest.raises(hv.InputError, match="no step at the time 1"):
        fit("p.csv", files, time=1)


def foam_case(folder, y):
    """Two cells side by side, of volumes 1 and 3."""

    def write(name, kind, body):
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        header = f"version 2.0; format ascii; class {kind}; object {path.name};"
        path.write_text(f"FoamFile {{ {header} }}\n{body}\n")

    def listing(items):
        return f"{len(items)}\n(\n" + "\n".join(map(str, items)) + "\n)"

    points = [f"({x} {a} {b})" for x in (0, 1, 4) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
    sides = [
        (k + j, k + (j + 1) % 4, k + 4 + (j + 1) % 4, k + 4 + j) for k in (0, 4) for j in range(4)
    ]
    faces = [(4, 5, 6, 7), (3, 2, 1, 0), *sides, (8, 9, 10, 11)]
    write("system/controlDict", "dictionary", "startTime 0; deltaT 0.25; writeInterval 1;")
    mesh = "constant/polyMesh/"
    write(mesh + "points", "vectorField", listing(points))
    write(mesh + "faces", "faceList", listing(["4({} {} {} {})".format(*face) for face in faces]))
    write(mesh + "owner", "labelList", listing([0] * 6 + [1] * 5))
    write(mesh + "neighbour", "labelList", listing([1]))
    write(mesh + "boundary", "polyBoundaryMesh", "1 (walls {type wall; nFaces 10; startFace 1;})")
    for t in TIMES:
        values = listing(field(y, np.array([[0.5], [2.5]]), t).tolist())
        body = f"dimensions [0 0 0 0 0 0 0]; internalField nonuniform List<scalar> {values};"
        write(f"{t:g}/c", "volScalarField", body + "boundaryField { walls {type zeroGradient;} }")
    Path(folder, "case.foam").touch()


@pytest.mark.parametrize("pattern", ["run{id}", "run{id}/case.foam"])
def test_openfoam_cases(here, pattern):
    for name, y in zip(IDS, Y, strict=True):
        foam_case(name, y)
    check(fit("p.csv", pattern, eta=None), np.outer(TIMES, [0.5, 2.5]), 1e-4)
    s = fit("p.csv", pattern, time="last", eta=None)
    check(s, [1, 5], 1e-4)
    assert s.norm([1, 2]) ** 2 == pytest.approx(1 + 3 * 4)


def test_polygons_have_their_areas(here):
    corners = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [1, 2, 0], [0, 1, 0], [4, 0, 0.0]]
    for name, y in zip(IDS, Y, strict=True):
        grid = pv.PolyData(corners, faces=[5, 0, 1, 2, 3, 4, 3, 1, 5, 2])
        grid.cell_data["c"] = field(y, np.array([[1], [3]]))
        grid.save(f"{name}.vtp")
    assert main("fit p.csv run{id}.vtp --uniform 1 2 --order 1 --eta 0 --out r".split()) == 0
    s = hv.load("r/surrogate.h5")
    check(s, [1, 3])
    assert s.norm([1, 2]) ** 2 == pytest.approx(3 + 4)


@pytest.mark.parametrize(
    ("degree", "cell"), [(1, "triangle"), (2, "quad"), (3, "triangle"), (2, "hex")]
)
@pytest.mark.slow
def test_firedrakes_own_output(here, degree, cell):
    import firedrake as fd

    if cell == "hex":
        mesh = fd.UnitCubeMesh(2, 1, 1, hexahedral=True)
    else:
        mesh = fd.UnitSquareMesh(2, 2, quadrilateral=cell == "quad")
    x = fd.SpatialCoordinate(mesh)[0]
    k, q, now = fd.Constant(0), fd.Constant(0), fd.Constant(0)
    c = fd.Function(fd.FunctionSpace(mesh, "CG", degree), name="c")
    for name, y in zip(IDS, Y, strict=True):
        file = fd.VTKFile(f"{name}.pvd")
        for t in TIMES[1:]:
            for constant, value in zip((k, q, now), (*y, t), strict=True):
                constant.assign(value)
            file.write(c.interpolate(k + 2 * q * now * x), time=t)
    assert main("fit p.csv run{id}.pvd --uniform 1 2 --order 1 --eta 0 --out r".split()) == 0
    s = hv.load("r/surrogate.h5")
    x = s.coordinates[:, 0]
    check(s, np.outer(TIMES[1:], x))
    assert s.norm([x, x]) ** 2 == pytest.approx(2 / 3)
    written = read_mesh("r/fields.pvd")
    assert written.times["mean"] == pytest.approx(TIMES[1:])
    assert written.point_data["mean"] == pytest.approx(s.mean())


def test_a_firedrake_series_carries_its_times(here):
    import firedrake as fd

    def problem(comm):
        mesh = fd.UnitIntervalMesh(4, comm=comm)
        c = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
        x = fd.SpatialCoordinate(mesh)[0]
        y = hv.Parameters(**LAWS)

        def steps(times):
            for t in TIMES:
                times.append(t)
                yield c.interpolate(y["k"] + 2 * y["q"] * t * x)

        return hv.Model(lambda _: hv.Output(steps(times := []), times=times), y)

    s = hv.recover(problem, samples=12)
    check(s, np.outer(s.axes["time"], s.coordinates[:, 0]))
    write_results(s, here)
    assert read_mesh("fields.pvd").times["std"] == pytest.approx(TIMES)


def test_the_extra_is_named(here, monkeypatch):
    BOX.save("a.vti")
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(hv.InputError, match=r"hvrecovery\[vtk\]"):
        read_mesh("a.vti")


def test_a_missing_piece_is_refused(here):
    parallel("a.pvtu", Y[0])
    Path("a.pvtu_1.vtu").unlink()
    with pytest.raises(hv.InputError, match=r"a\.pvtu"):
        read_mesh("a.pvtu")
