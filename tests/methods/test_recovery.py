from functools import partial

import firedrake as fd
import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.pde.builtin import affine, log_kl
from hvrecovery.pde.builtin.square import diffusion
from hvrecovery.sampling.sampler import Sampler
from support import relative_error


@pytest.mark.slow
def test_the_affine_problem_meets_an_independent_codes_values():
    problem = partial(affine, mesh=16)
    options = {"samples": 644, "solver": "bpdn", "order": 2, "test_samples": 500}
    runs = [hv.recover(problem, seed=seed, **options) for seed in range(5)]
    assert np.median([s.test_error for s in runs]) <= 1.7e-3
    for s in runs:
        assert s.norm(s.mean()) == pytest.approx(1.87499e-2, rel=1e-3)
        assert s.norm(s.std()) == pytest.approx(1.3052e-3, rel=1e-2)
        assert fd.assemble(s.function(s.mean()) * fd.dx) == pytest.approx(3.49285e-3, rel=1e-3)
        assert s.sobol().total[:4] == pytest.approx([0.348, 0.226, 0.184, 0.065], abs=4e-3)
        assert 0.8 < s.error_estimate / s.test_error < 1.3


def scrambled(comm):
    """Each ensemble member partitions the mesh in its own way."""
    member = fd.COMM_WORLD.rank // comm.size
    kind = {"partitioner_type": ("ptscotch", "simple")[member % 2]}
    mesh = fd.UnitSquareMesh(7, 6, comm=comm, distribution_parameters=kind)
    y, x = hv.Parameters(y=[hv.Uniform(-1, 1)] * 4), fd.SpatialCoordinate(mesh)
    a = 3 + sum(y["y"][j] * fd.sin((j + 1) * x[j % 2]) / (j + 1) for j in range(4))
    return diffusion(mesh, y, a, x[0])


@pytest.mark.ranks(2, 3, 4)
@pytest.mark.parametrize("solver", ["auto", "bpdn", "bregman"])
def test_fields_do_not_depend_on_the_ranks(comm, solver):
    options = {"samples": 50, "seed": 7, "solver": solver, "test_samples": 2}
    options |= {"order": 3} if solver == "bregman" else {}
    serial = hv.recover(scrambled, comm=fd.COMM_SELF, **options)
    spread = hv.recover(scrambled, space_ranks=2 if comm.size == 4 else 1, **options)
    for field in (lambda s: s.mean(), lambda s: s.std(), lambda s: s.sobol().total_field):
        assert relative_error(field(spread), field(serial)) < 1e-6
    assert spread.error_estimate == pytest.approx(serial.error_estimate, rel=1e-3)
    assert spread.test_error == pytest.approx(serial.test_error, rel=1e-3)
    if comm.size == 4:
        nodes = spread.function(spread.mean()).function_space().mesh().coordinates.dat.data_ro
        assert len({round(float(nodes.sum()), 6) for nodes in comm.allgather(nodes)}) == 4


def test_log_kl_has_the_stated_coefficient_and_load():
    sampler = Sampler(partial(log_kl, mesh=6, dim=1), fd.COMM_SELF)
    u = sampler.solve(np.array([[0.0], [1.0]])).outputs["u"].block
    a = 0.5 + np.exp(1 + np.array([0, np.sqrt(np.sqrt(np.pi) / 16)]))
    assert a[0] * u[0] == pytest.approx(a[1] * u[1])
    load = 2 * np.cos(0.5) * np.sin(0.5)
    assert a[0] * u[0, 24] == pytest.approx(0.0737 * load, rel=0.1)  # the centre of a membrane


@pytest.mark.parametrize(
    "settings",
    [
        {"index_set": "hyperbolic-cross", "order": 12},
        {"index_set": "smolyak", "anisotropy": [1, 1, 2]},
        {"index_set": hv.tensor_product(3, 4), "weights": "none"},
        {"eta": 1e-3, "order": 5},
        {"solver": "bregman", "eta": 1e-3, "order": 5},
    ],
)
def test_fits_in_chebyshev_bases(settings):
    y = np.cos(np.pi * np.random.default_rng(0).random((400, 3)))
    u = np.exp(y @ [[0.5, 0.1], [0.3, 0.4], [0.0, 0.05]])
    s = hv.fit(y[:100], u[:100], inputs=[hv.Arcsine(-1, 1)] * 3, **{"solver": "bpdn", **settings})
    assert relative_error(s(y[100:]), u[100:]) < min(5e-3, 2 * s.error_estimate)


def test_a_fit_to_noise_says_so():
    random = np.random.default_rng(0)
    with pytest.warns(hv.AccuracyWarning, match="hardly better than the mean"):
        s = hv.fit(random.random((50, 5)), random.random((50, 9)), inputs=[hv.Uniform(0, 1)] * 5)
    assert s.error_vs_std > 0.9
