"""What a store lets a later run reuse, and what it refuses."""

import errno
import json
import os
import runpy
import shutil
import sys
from functools import partial
from pathlib import Path

import firedrake as fd
import h5py
import numpy as np
import pytest
from firedrake import div, dot, ds, dx, grad, inner

import hvrecovery as hv
from hvrecovery.inputs.designs import design_points
from problems import partitioned, rod
from support import relative_error


def plate(
    comm,
    cells=4,
    diagonal="left",
    degree=1,
    variant=None,
    k=hv.Uniform(1, 2),  # noqa: B008
    load=1.0,
    wall=1,
    held=0.0,
    bump=1.0,
    clay=1e-9,
    term=lambda u, v, y: y["f"] * v * ds(2),
    extra=False,
    **options,
):
    decoys = [fd.Constant(7.0) for _ in range(11 * extra)]  # which renumber all that follows
    mesh = fd.UnitSquareMesh(cells, cells, diagonal=diagonal, comm=comm)
    V, x = fd.FunctionSpace(mesh, "CG", degree, variant=variant), fd.SpatialCoordinate(mesh)
    u, v, y = fd.Function(V), fd.TestFunction(V), hv.Parameters(k=k, f=hv.Uniform(0, 1))
    a = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    a.interpolate(1 + fd.Constant(bump) * fd.conditional(x[0] + x[1] < 0.2, 1, 0))
    seep = fd.Function(a.function_space()).interpolate(
        fd.conditional(x[0] < 0.5, 1, fd.Constant(clay))
    )
    F = (
        y["k"] * a * inner(grad(u), grad(v)) * dx
        - fd.Constant(load) * seep * v * dx
        - term(u, v, y)
    )
    outputs = {"heat": decoys[0] * y["k"] * u * dx} if extra else {}
    return hv.Problem(F, u, y, bcs=fd.DirichletBC(V, held, wall), outputs=outputs, **options)


def darcy(comm):
    mesh = partitioned(comm, 3)
    W = fd.FunctionSpace(mesh, "RT", 2) * fd.FunctionSpace(mesh, "DG", 1)
    w, y = fd.Function(W), hv.Parameters(k=hv.Uniform(1, 2), p=hv.Uniform(0, 1))
    (q, h), (r, v), n = fd.split(w), fd.TestFunctions(W), fd.FacetNormal(mesh)
    F = (y["k"] * inner(q, r) - h * div(r) - v * div(q) + v) * dx + y["p"] * dot(r, n) * ds(1)
    return hv.Problem(F, w, y, outputs={"outflow": dot(q, n) * ds(2)})


def assert_alike(found, expected):
    for name, output in expected.outputs.items():
        assert relative_error(found[name].mean(), output.mean()) < 1e-10
        assert relative_error(found[name].std(), output.std()) < 1e-9


@pytest.mark.ranks(1, 2, 3)
@pytest.mark.parametrize("problem", [rod, darcy])
def test_a_longer_run_on_another_grid_of_ranks_reuses_the_solves(comm, shared_path, problem):
    few = {"samples": 12, "stop": 2, "design": "random"}  # fewer than the ranks
    hv.solve_samples(problem, store=shared_path, comm=comm, **few)
    shorter = hv.monte_carlo(problem, samples=7, store=shared_path, space_ranks=comm.size)
    longer = hv.monte_carlo(problem, samples=12, store=shared_path, comm=comm)
    assert (shorter.info["samples_reused"], longer.info["samples_reused"]) == (2, 7)
    assert_alike(longer, hv.monte_carlo(problem, samples=12, comm=comm))
    again = hv.monte_carlo(problem, samples=12, store=shared_path, space_ranks=comm.size)
    assert again.info["samples_reused"] == 12
    assert_alike(again, longer)


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
def test_other_solvers_and_finer_grids_reuse_solves(tmp_path):
    first = hv.recover(plate, samples=20, solver="nisp", test_samples=3, store=tmp_path)
    second = hv.recover(plate, samples=20, solver="adaptive", store=tmp_path)
    assert (first.info["samples_reused"], second.info["samples_reused"]) == (0, 20)
    assert np.array_equal(second.mean(), hv.recover(plate, samples=20, solver="adaptive").mean())
    hv.collocate(plate, level=1, store=tmp_path)
    assert hv.collocate(plate, level=2, store=tmp_path).info["samples_reused"] == 5


def test_a_new_quantity_is_read_from_the_stored_solutions(tmp_path):
    hv.monte_carlo(plate, samples=6, store=tmp_path)
    changed = partial(plate, extra=True, norm="L2", solver_parameters={"pc_type": "lu"})
    result = hv.monte_carlo(changed, samples=6, store=tmp_path)
    assert (result.info["samples_reused"], result.info["warnings"]) == (6, [])
    assert_alike(result, hv.monte_carlo(changed, samples=6))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    hv.solve_samples(plate, samples=2, store=folder)
    return folder


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cells": 5}, "the mesh had 32 cells and has 50"),
        ({"diagonal": "right"}, "the cells of the mesh differ"),
        ({"degree": 2}, "the function space"),
        ({"k": hv.Uniform(1, 2.001)}, "the distribution of 'k'"),
        ({"load": 1.000001}, "a number in the form"),
        ({"bump": 1.0001}, "the values of a Function in the form"),
        ({"term": lambda u, v, y: y["k"] * v * ds(2)}, "the terms of the form"),
        ({"term": lambda u, v, y: y["f"] * v * ds(3)}, "the terms of the form"),
        ({"clay": 2e-9}, "the values of a Function in the form"),
        ({"term": lambda u, v, y: y["f"] * v * ds(2, scheme="KMV")}, "the terms of the form"),
        ({"held": 0.5}, "a number in the boundary conditions"),
        ({"wall": 3}, "the terms of the boundary conditions"),
    ],
)
def test_another_problem_is_refused_with_what_differs(stored, change, cause):
    before = {path: path.read_bytes() for path in stored.iterdir()}
    with pytest.raises(hv.InputError, match=cause):
        hv.monte_carlo(partial(plate, **change), samples=2, store=stored)
    assert before == {path: path.read_bytes() for path in stored.iterdir()}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"degree": 3}, {"degree": 3, "variant": "equispaced"}),
        ({"degree": 2}, {"degree": 1, "variant": "iso"}),  # with the very same nodes
    ],
)
@pytest.mark.slow
def test_another_variant_of_the_element_is_refused(tmp_path, first, second):
    hv.solve_samples(partial(plate, **first), samples=1, store=tmp_path)
    with pytest.raises(hv.InputError, match="the function space"):
        hv.solve_samples(partial(plate, **second), samples=1, store=tmp_path)


@pytest.mark.parametrize("loose", [{"snes_rtol": 0.5}, {"snes_type": "ksponly"}])
def test_solves_to_another_tolerance_draw_a_lasting_warning(tmp_path, loose):
    cubic = partial(plate, term=lambda u, v, y: -y["f"] * u**3 * v * dx)
    hv.monte_carlo(partial(cubic, solver_parameters=loose), samples=2, store=tmp_path)
    for _ in range(2):
        with pytest.warns(hv.AccuracyWarning, match=f"from {next(iter(loose))} .* to the defaults"):
            hv.monte_carlo(cubic, samples=2, store=tmp_path)


def test_a_part_made_after_a_hidden_change_cannot_lock_a_study_out(tmp_path, monkeypatch):
    model = hv.Model(lambda y: float(os.environ["SCALE"]) * y[0], [hv.Uniform(0, 1)])
    for k, scale in enumerate(("1", "2", "1.001")):
        monkeypatch.setenv("SCALE", scale)
        hv.solve_samples(model, samples=3, start=k, stop=k + 1, store=tmp_path / f"{k}/snapshots")
    with pytest.raises(hv.InputError, match=r"another 'u'.*--noisy"):
        hv.merge_stores([tmp_path / "1"], tmp_path / "0")
    assert hv.merge_stores([tmp_path / "0", tmp_path / "1"], tmp_path / "all", noisy=True) == 2
    assert hv.merge_stores([tmp_path / "2"], tmp_path / "0") == 2
    for scale in ("1", "1.001"):
        monkeypatch.setenv("SCALE", scale)
        with pytest.warns(hv.AccuracyWarning, match="merged parts differ in 'u'"):
            hv.monte_carlo(model, samples=3, store=tmp_path / "0/snapshots")


def test_changed_data_files_are_refused_even_if_they_only_trade_contents(tmp_path):
    files = [tmp_path / "rock.csv", tmp_path / "soil.csv"]
    run = partial(hv.monte_carlo, samples=2, store=tmp_path / "s")
    model = hv.Model(lambda y: y[0], [hv.Uniform(0, 1)], data_files=files)
    list(map(Path.write_text, files, "12"))
    run(model)
    list(map(Path.write_text, files, "21"))
    with pytest.raises(hv.InputError, match=r"rock\.csv has changed"):
        run(model)


def test_a_function_is_known_by_its_results_and_its_code(tmp_path):
    def run(body):
        (tmp_path / "m.py").write_text(f"import random\ndef solve(y):\n    {body}\n")
        model = hv.Model(runpy.run_path(tmp_path / "m.py")["solve"], [hv.Normal(0, 1)])
        return hv.monte_carlo(model, samples=5, store=store)

    store = tmp_path / "exact"
    run("return {'a': 2 * y[0]}")
    info = run("'Twice.'; return {'a': 2*y[0]}  # as it was").info
    assert (info["samples_reused"], info["warnings"]) == (5, [])
    with pytest.raises(hv.InputError, match="another 'a'"):
        run("return {'a': 3 * y[0]}")  # which is the same at the centre
    with pytest.raises(hv.InputError, match=r"in m\.py, solve has changed"):
        run("return {'a': 2 * y[0], 'b': y[0]}")

    store = tmp_path / "noisy"
    first = run("return y[0] + random.random()")
    assert run("return y[0] + random.random()").mean() == first.mean()
    with pytest.raises(hv.InputError, match="solve has changed"):
        run("return y[0] - random.random()")


def test_a_number_that_the_check_point_does_not_feel_needs_trust(tmp_path):
    def run(jump, **options):
        model = hv.Model(lambda y: y[0] + jump * (y[0] > 0.8), [hv.Uniform(0, 1)])
        return hv.monte_carlo(model, samples=9, store=tmp_path, **options)

    run(1)
    with pytest.raises(hv.InputError, match=r"jump has changed from 1 to 100.*--trust-store"):
        run(100)
    for trust in (True, False):  # the record lasts
        with pytest.warns(hv.AccuracyWarning, match="on trust.*jump has changed from 1 to 100"):
            info = run(100, trust_store=trust).info
        assert (info["samples_reused"], len(info["trusted"])) == (9, 1)


@pytest.mark.parametrize("noise", [2e-7, 1e-4])
@pytest.mark.slow
def test_the_parts_of_a_noisy_model_merge_but_a_change_beyond_its_noise_shows(tmp_path, noise):
    random, scale = np.random.default_rng(0), [1]
    model = hv.Model(lambda y: scale[0] * y[0] + noise * random.normal(size=2), [hv.Uniform(0, 1)])
    for k in range(3):
        hv.solve_samples(model, samples=3, start=k, stop=k + 1, store=tmp_path / str(k))
    assert hv.merge_stores([tmp_path / "1", tmp_path / "2"], tmp_path / "0") == 3
    for _ in range(20):
        assert hv.monte_carlo(model, samples=3, store=tmp_path / "0").info["samples_reused"] == 3
    scale[0] = 2
    with pytest.raises(hv.InputError, match="another 'u'"):
        hv.monte_carlo(model, samples=3, store=tmp_path / "0")


@pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")
def test_an_early_failure_keeps_its_number_and_stops_no_large_study(tmp_path):
    laws = [hv.Uniform(0, 1)]
    bad = design_points(hv.Inputs.of(laws), 2)[1, 0]
    model = hv.Model(lambda y: np.full(2**20, np.nan if y[0] == bad else y[0]), laws)
    assert hv.monte_carlo(model, samples=12).info["samples_failed"] == 1  # in a batch of 4
    with pytest.raises(hv.SolveError, match=r"1 of 1 solves failed.*was sample 1:"):
        hv.solve_samples(model, samples=12, start=1, stop=2, store=tmp_path)
    mended = hv.Model(lambda y: y[0], laws)  # which a store without solves does not refuse
    assert hv.monte_carlo(mended, samples=3, store=tmp_path).info["samples_failed"] == 0


def test_a_full_disk_in_a_model_is_no_failure_of_its_sample(tmp_path):
    calls = []

    def solve(y):
        calls.append(y)
        if len(calls) in (4, 6):
            raise OSError(errno.ENOSPC, "No space left on device")
        return y[0]

    run = partial(hv.monte_carlo, hv.Model(solve, [hv.Uniform(0, 1)]), samples=9, store=tmp_path)
    for _ in range(2):
        with pytest.raises(OSError, match="No space"):
            run()
    assert (run().info["samples_reused"], run().info["samples_failed"]) == (2, 0)


@pytest.mark.ranks(1, 2)
def test_a_form_that_cannot_be_compiled_is_one_message_and_stalls_nobody(comm):
    def problem(comm, form):
        v = fd.TestFunction(fd.FunctionSpace(fd.UnitIntervalMesh(2, comm=comm), "DG", 0))
        return hv.Model(lambda y: fd.assemble(form(v)), [hv.Uniform(0, 1)])

    with pytest.raises(hv.InputError, match="failed at all of its first ten"):
        hv.monte_carlo(partial(problem, form=lambda v: v * fd.dS), comm=comm)
    with pytest.raises(hv.InputError, match="not linear in its test function"):
        hv.monte_carlo(partial(problem, form=lambda v: (v + 1) * dx), comm=comm)


def test_failures_are_remembered_until_they_are_retried(tmp_path, monkeypatch):
    calls = []

    def solve(y):
        calls.append(y[0])
        broken = "MENDED" not in os.environ
        if broken and y[0] < 0.05:
            sys.exit("a wrapped script gives up")
        return np.nan if broken and y[0] > 0.95 else y[0]

    model = hv.Model(solve, [hv.Uniform(0, 1)])
    run = partial(hv.monte_carlo, model, samples=100, store=tmp_path)
    with pytest.warns(hv.AccuracyWarning, match="solves failed"):
        first, second = run().info["failures"], run().info["failures"]
    assert first == second
    assert len({failure["reason"][:3] for failure in first}) == 2
    assert len(calls) == 2 + 1 + 100  # each run's trial, and the check for carried state
    monkeypatch.setenv("MENDED", "1")
    assert run(retry_failed=True).info["samples_reused"] == 100 - len(first)
    assert run().info["samples_reused"] == 100


def test_narrow_and_wide_distributions_keep_their_points_apart(tmp_path):
    for number, law in enumerate([hv.Uniform(1e9, 1e9 + 1), hv.LogNormal(mu=0, sigma=2)]):
        model = hv.Model(lambda y: np.log(y[0]) + y[0] % 1, [law])
        first = hv.monte_carlo(model, samples=30, store=tmp_path / str(number))
        second = hv.monte_carlo(model, samples=60, store=tmp_path / str(number))
        assert (first.info["samples_reused"], second.info["samples_reused"]) == (0, 30)


def test_a_merge_counts_once_the_points_that_two_processors_round_differently(tmp_path):
    model = hv.Model(lambda y: y, [hv.Normal(1e6, 1e-5), hv.Beta(2, 3)])
    hv.solve_samples(model, samples=5, store=tmp_path / "here")
    there = shutil.copytree(tmp_path / "here", tmp_path / "there")
    for path in list(there.glob("*.h5")):
        with h5py.File(path.rename(path.with_stem(f"{path.stem}0")), "r+") as file:
            file["point"][:, 1] = np.nextafter(file["point"][:, 1], 1)
    assert hv.merge_stores([tmp_path / "here", there], tmp_path / "both") == 5


@pytest.mark.slow
def test_damage_to_any_part_of_a_file_costs_only_its_solves(tmp_path):
    model = hv.Model(lambda y: y[0] * np.arange(200), [hv.Uniform(0, 1)])
    truth = hv.monte_carlo(model, samples=4, store=tmp_path).mean()
    (file,) = tmp_path.glob("*.h5")
    whole, reused = file.read_bytes(), set()
    for place in [*range(0, len(whole), 173), None]:
        for path in tmp_path.glob("*.h5"):
            path.unlink()
        flipped = place is not None and bytes([whole[place] ^ 0x41])
        file.write_bytes(whole[:place] + flipped + whole[place + 1 :] if flipped else whole[:999])
        result = hv.monte_carlo(model, samples=4, store=tmp_path)
        assert np.array_equal(result.mean(), truth), place
        reused.add(result.info["samples_reused"])
    assert 0 in reused
    assert hv.monte_carlo(model, samples=4, store=tmp_path).info["samples_reused"] == 4


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda data: json.dumps(data | {"version": 4}), "Upgrade hvrecovery"),
        (lambda data: json.dumps(data | {"identity": {}}), "is damaged"),
        (lambda data: json.dumps(data)[:50], "is damaged"),
        (lambda data: json.dumps(data).replace('"seed": 0', '"seed": 1'), "is damaged"),
        (lambda data: "[]", "is damaged"),
    ],
)
def test_a_newer_or_damaged_manifest_is_refused(tmp_path, edit, cause):
    model = hv.Model(lambda y: y[0], [hv.Uniform(0, 1)])
    hv.monte_carlo(model, samples=2, store=tmp_path)
    manifest = tmp_path / "store.json"
    manifest.write_text(edit(json.loads(manifest.read_text())))
    with pytest.raises(hv.InputError, match=cause):
        hv.monte_carlo(model, samples=2, store=tmp_path)
