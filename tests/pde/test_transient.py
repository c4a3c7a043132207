"""Transient problems against closed forms, a user's own loop, and differences of solves."""

from functools import partial
from itertools import pairwise

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, grad, inner
from transient_problems import TIMES, decay, flow, stretched, warming

import hvrecovery as hv
from hvrecovery.inputs.designs import random_points
from hvrecovery.pde import steps
from hvrecovery.pde.solve.linear_solver import PatternSolver
from hvrecovery.sampling.sampler import Sampler
from support import relative_error


def solved(problem, comm, count=2, *, space_ranks=1, **options):
    sampler = Sampler(problem, comm, space_ranks)
    return sampler, sampler.solve(random_points(sampler.inputs, count), **options)


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize("theta", [1, 0.5])
def test_a_sine_decays_as_its_scheme_says(comm, is_shared, theta):
    times = np.array([0, 0.01, 0.02, 0.03, 0.05, 0.1])
    problem = partial(decay, times=times, theta=theta, save_at=[0, 0.02, 0.1])
    sampler, found = solved(problem, comm, space_ranks=comm.size if is_shared else 1)
    rates = np.pi**2 * found.points[:, :1] * np.diff(times, prepend=0)
    sizes = found.points[:, 1:] * np.cumprod((1 - (1 - theta) * rates) / (1 + theta * rates), 1)
    space = sampler.spaces["u"]
    exact = sizes[:, [0, 2, 5], None] * np.sin(np.pi * space.geometry.coordinates[:, 0])
    assert space.times.values.tolist() == [0, 0.02, 0.1]
    assert space.present(found.outputs["u"].block, False) == pytest.approx(exact, abs=2e-5)
    assert found.outputs["heat"].gather() == pytest.approx(2 / np.pi * sizes[:, [0, 2, 5]], 1e-4)
    rises = np.diff(sizes, prepend=sizes[:, :1]) / np.diff(times, prepend=-1)
    assert found.outputs["rise"].gather() == pytest.approx(2 / np.pi * rises[:, [0, 2, 5]], 1e-4)


@pytest.mark.parametrize("problem", [warming, partial(warming, linear=True), flow, stretched])
def test_it_solves_as_the_users_own_loop(problem):
    sampler, found = solved(problem, fd.COMM_SELF)
    own = problem(fd.COMM_SELF)
    own.move_to(found.points[1])
    for part, value in zip(own.u.subfunctions, own.steps.initial, strict=True):
        part.interpolate(value)
    for start, end in pairwise(TIMES):
        own.steps.previous.assign(own.u)
        own.steps.time.assign(end)
        own.steps.step.assign(end - start)
        given = {"nullspace": own.nullspace, "solver_parameters": {"mat_mumps_icntl_24": 1}}
        fd.solve(own.F == 0, own.u, own.bcs, **given)
    name, space = next(iter(sampler.spaces.items()))
    last = space.to_function(space.present(found.outputs[name].block[1], False)[-1])
    assert relative_error(last.dat.data_ro, own.u.subfunctions[0].dat.data_ro) < 1e-5


def test_a_constant_matrix_is_factored_once(monkeypatch):
    sampler, _ = solved(partial(decay, times=np.r_[np.linspace(0, 1, 31), 1.5, 2]), fd.COMM_SELF)
    calls, set_values = [], PatternSolver.set_values
    monkeypatch.setattr(PatternSolver, "set_values", lambda *a: calls.append(set_values(*a)))
    sampler.solve(random_points(sampler.inputs, 1))
    assert len(calls) == 2  # for two lengths of step


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("problem", [warming, partial(warming, linear=True), flow, stretched])
def test_tangents_are_the_differences_of_solves(comm, problem):
    sampler = Sampler(problem, comm, comm.size)
    point, count = random_points(sampler.inputs, 1), len(sampler.inputs)
    sampler.require_tangents()
    found = sampler.solve(point, columns=range(count))
    above, below = (sampler.solve(point + step * np.eye(count)).outputs for step in (1e-4, -1e-4))
    for name in above.keys() - {"hottest"}:
        differences = (above[name] - below[name]).gather() / 2e-4
        assert relative_error(found.tangents[name].gather(), differences) < 1e-5


@pytest.mark.ranks(1, 3)
def test_the_store_serves_new_outputs_and_times(comm, shared_path):
    options = {"samples": 10, "store": shared_path, "comm": comm, "derivatives": True}
    first = hv.recover(partial(decay, outputs={}, save_at=[0.1]), **options)
    later = hv.recover(decay, **options, space_ranks=comm.size)
    assert later.info["samples_reused"] == 10
    assert later.mean()[-1] == pytest.approx(first.mean()[0], abs=1e-4)
    assert later["heat"].mean()[0] == pytest.approx(2 / np.pi, 1e-4)
    with pytest.raises(hv.InputError, match="the time steps differ"):
        hv.recover(partial(decay, times=2 * TIMES), **options)
    with pytest.raises(hv.InputError, match="initial state"):
        hv.recover(partial(decay, waves=2), **options)


def test_a_long_series_is_thinned_and_says_so(monkeypatch):
    problem = partial(decay, times=np.linspace(0, 0.1, 101))
    whole = hv.recover(problem, samples=10, solver="adaptive")
    for name in ("MOST_KEPT", "MOST_SAVED", "THINNED"):
        monkeypatch.setattr(steps, name, 100)
    with pytest.warns(hv.AccuracyWarning, match="the outputs have 11 of them"):
        thinned = hv.recover(problem, samples=10, solver="adaptive")
    assert thinned["rise"].mean() == pytest.approx(whole["rise"].mean()[::10], 1e-2)


def test_several_meshes():
    s = hv.multilevel([partial(warming, mesh=size) for size in (2, 4, 8)], samples=[20, 12, 10])
    assert s.mean().shape == (len(TIMES), 81)
    assert 0 < s.mesh_error < 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0, 1, 1]}, "must increase, but 1 follows 1"),
        ({"times": [0]}, "the start and the end"),
        ({"times": [0, np.nan]}, "times"),
        ({"times": [0, 1, 3], "step": None}, "uneven"),
        ({"save_at": [0.4]}, "no step ends"),
        ({"save_at": [1, 0]}, "increasing order"),
        ({"previous": "other"}, "does not hold previous"),
        ({"previous": 0}, "second Function"),
        ({"step": fd.Constant(1)}, "does not hold step"),
        ({"time": 0.0}, "scalar Constant"),
        ({"initial": [1, 2]}, "u's shape"),
        ({"initial": "warm"}, "UFL expression"),
        ({"bc": None}, "Did you mean 'bcs'"),
    ],
)
def test_mistakes(change, message):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    u, old, v, dt = fd.Function(V), fd.Function(V), fd.TestFunction(V), fd.Constant(1)
    y = hv.Parameters(k=hv.Uniform(1, 2))
    F = ((u - old) / dt * v + y["k"] * inner(grad(u), grad(v))) * dx
    given = {"previous": old, "initial": 0, "times": [0, 1], "step": dt} | change
    if change.get("previous") == "other":
        given["previous"] = fd.Function(V)
    with pytest.raises(hv.InputError, match=message):
        hv.TransientProblem(F, u, y, **given)
