"""Tables 1 and 2 of Young and Ridzal, "Designing Experiments Through Compressed Sensing", with
pictures of the true and recovered fields."""

import time

import firedrake as fd
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Outline
from matplotlib.textpath import TextPath

import hvrecovery as hv
from studies import draw_field, figure, in_parallel, is_root, options, show

GRID = (16, 16)
TABLE_2 = {128: 2.29e-2, 64: 4.17e-2, 32: 9.27e-2}


def lagrange(cells):
    return fd.FunctionSpace(fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1), "CG", 1)


def poisson():
    """Table 2's system: 256 Gaussian sources in a medium with two inclusions."""
    V = lagrange(128)
    u, v, (x, y) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    in_square = fd.max_value(abs(x - 0.3), abs(y - 0.7)) < 0.2
    in_circle = (x + 0.25) ** 2 + (y + 0.25) ** 2 < 0.3**2
    conductivity = fd.conditional(in_circle, 1000, fd.conditional(in_square, 500, 1))
    nodes, line = V.mesh().coordinates.dat.data_ro, np.linspace(-0.25, 0.25, GRID[0])
    sources = [fd.Function(V) for _ in range(len(line) ** 2)]
    for source, centre in zip(sources, [(a, b) for b in line for a in line], strict=True):
        source.dat.data_wo[:] = 10 * np.exp(-((nodes - centre) ** 2).sum(axis=1) / 0.02)
    a = conductivity * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    bcs = fd.DirichletBC(V, 0, "on_boundary")
    return hv.SourceSystem(a, sources, bcs=bcs, observe=lagrange(32))


def letters(cells=20):
    """Table 1's fields A, B, C and D, their mass matrix and their geometry."""
    V = lagrange(cells)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    system = hv.SourceSystem(u * v * fd.dx, [v * fd.dx])
    geometry, images = system.space.geometry, []
    for letter in "ABCD":
        outline = TextPath((-0.85, -0.8), letter, size=2.2, prop=FontProperties(weight="bold"))
        inside = [
            Outline(part).contains_points(geometry.coordinates) for part in outline.to_polygons()
        ]
        images.append(np.sum(inside, axis=0) % 2.0)
    return np.array(images), system.gram, geometry


def hide(images, seed, sources=50, experiments=15):
    """A random basis and encoding, responses with the images as coefficients, and their rows."""
    random = np.random.default_rng(seed)
    basis, mixes = (random.standard_normal((rows, sources)) for rows in (sources, experiments))
    rows = random.permutation(sources)[: len(images)]
    return basis, mixes, basis[:, rows] @ images, rows


def errors(found, truth, gram):
    """The paper's measure, ‖error‖ / (1 + ‖truth‖), and the relative error."""
    error, size = (np.sqrt(np.vdot(each, each @ gram)) for each in (found - truth, truth))
    return error / (1 + size), error / size


def draw(path, rows, geometry):
    if is_root():
        with figure(path, 3.3 * len(rows[0]), 2.7 * len(rows)) as canvas:
            places = canvas.add_gridspec(len(rows), len(rows[0]))
            for i, row in enumerate(rows):
                scale = {"vmin": 0, "vmax": max(field.max() for field in row.values())}
                for j, (title, field) in enumerate(row.items()):
                    draw_field(canvas.add_subplot(places[i, j]), field, geometry, title, **scale)


def table_1(seeds, out):
    images, gram, geometry = letters()
    show("Table 1 (paper: error 1.01e-7 in 185 iterations)\n solver  error    iterations  seconds")
    for solver in ("newton", "adm"):

        def trial(seed, comm, solver=solver):
            basis, mixes, truth, rows = hide(images, seed)
            how = {"basis": basis, "gram": gram, "folds": 0, "tolerance": 1e-8}
            start = time.perf_counter()
            fit = hv.decode(mixes, mixes @ truth, solver=solver, **how)
            figures = (
                errors(fit.solution, truth, gram)[0],
                fit.iterations,
                time.perf_counter() - start,
            )
            return figures, np.linalg.solve(basis, fit.solution)[rows]

        figures, found = zip(*in_parallel(trial, range(seeds)), strict=True)
        show(" {:6}  {:.1e}  {:10.0f}  {:7.3f}".format(solver, *np.median(figures, axis=0)))
    pairs = ("True", images), ("Recovered", found[0])
    rows = [{f"{word} {name}": each[i] for i, name in enumerate("ABCD")} for word, each in pairs]
    draw(out / "letters.png", rows, geometry)


def table_2(seeds, out):
    system = poisson()
    truth, gram = system.respond(np.eye(len(system))), system.gram
    encodings = [hv.encode(GRID, max(TABLE_2), seed=seed) for seed in range(seeds)]
    runs = [(mixes, system.respond(mixes)) for mixes in encodings]
    show("\nTable 2\n   q  paper   basis       paper's measure  relative error  its estimate")
    pictures = {}
    for q, published in TABLE_2.items():
        for basis in ("haar", "cosine", "auto"):

            def trial(run, comm, q=q, basis=basis):
                solver = "adm" if basis == "haar" else "newton"
                how = {"basis": basis, "grid": GRID, "gram": gram, "solver": solver}
                fit = hv.decode(run[0][:q], run[1][:q], **how)
                return (*errors(fit.solution, truth, gram), fit.error_estimate), fit

            figures, fits = zip(*in_parallel(trial, runs), strict=True)
            medians = "{:15.4f}  {:14.4f}  {:12.4f}".format(*np.median(figures, axis=0))
            chosen = ", ".join(sorted({fit.basis for fit in fits})) * (basis == "auto")
            show(f" {q:3}  {published:.4f}  {basis:10}  {medians}  {chosen}".rstrip())
            if basis == "haar" or (basis, q) == ("auto", 64):
                pictures[f"{fits[0].basis}, q = {q}"] = fits[0].solution
    rows = [
        {f"True, source {j}": truth[j]} | {name: each[j] for name, each in pictures.items()}
        for j in (17, 221)
    ]
    draw(out / "responses.png", rows, system.space.geometry)


if __name__ == "__main__":
    tables = {"table1": table_1, "table2": table_2}
    full = "medians over more trials"
    arguments = options(
        __doc__, "encoded-experiments", full=full, parts=list(tables), trials=(5, 15)
    )
    for name in arguments.parts:
        tables[name](arguments.trials, arguments.out)
