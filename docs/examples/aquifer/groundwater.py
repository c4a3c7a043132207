"""This stands for any program. It reads a deck, writes a mesh file, and marks dry cells 1e30."""

import json
import sys
from pathlib import Path

import meshio
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def simulate(deck, n=30, width=1000.0):
    """Steady groundwater heads in a square, with a river to the west, a well and an outcrop."""
    h = width / n
    x, y = (axis.ravel() for axis in np.meshgrid(*[(np.arange(n) + 0.5) / n] * 2))
    active = np.hypot(x - 0.35, y - 0.75) > 0.12
    conductance = np.where(x < 0.5, deck["west"], deck["east"])
    step, same = sparse.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n)), sparse.eye(n)
    faces = sparse.vstack([sparse.kron(same, step), sparse.kron(step, same)], "csr")
    faces = faces[abs(faces) @ active == 2]
    matrix = faces.T @ sparse.diags(2 / (abs(faces) @ (1 / conductance))) @ faces
    matrix += sparse.diags(2 * conductance * (x < 1 / n) + ~active)
    inflow = np.full(n * n, deck["recharge"] * h**2)
    inflow[np.hypot(x - 0.76, y - 0.31).argmin()] -= deck["pumping"]
    head = np.where(active, 10 + spsolve(matrix.tocsc(), inflow), 1e30)

    nodes = [(h * i, h * j, 0.0) for j in range(n + 1) for i in range(n + 1)]
    first = np.array([j * (n + 1) + i for j in range(n) for i in range(n)])
    cells = [("quad", np.add.outer(first, [0, 1, n + 2, n + 1]))]
    meshio.write("out.vtu", meshio.Mesh(nodes, cells, cell_data={"head": [head]}))


simulate(json.loads(Path(sys.argv[1]).read_text()))
