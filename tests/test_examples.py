import runpy

import firedrake as fd
import numpy as np
import pytest
from scipy import integrate, special, stats

import hvrecovery as hv
from hvrecovery.surrogate.folder import write_results
from support import ROOT, relative_error


def example(name):
    return runpy.run_path(str(ROOT / "docs/examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.slow
def test_nonlinear_diffusion():
    s = example("nonlinear_diffusion")["s"]
    square = stats.truncnorm(-3, 3, 1, 0.1).moment(2)
    assert s["flux"].mean() == pytest.approx(1 + 0.6 * square / 2, rel=1e-5)
    beta, hot, x = 0.8, 1.1, s.coordinates[:, 0]
    exact = (np.sqrt(1 + 2 * beta * x * (hot + beta * hot**2 / 2)) - 1) / beta
    assert relative_error(s([beta, hot]), exact) < 1e-4


@pytest.mark.slow
def test_thermoelasticity(tmp_path):
    s = example("thermoelasticity")["s"]
    assert s["heating"].mean() == pytest.approx(100 * s.coordinates[:, 0], abs=1e-6)
    assert s["heating"].sobol().total == pytest.approx([0, 0, 1], abs=1e-9)
    assert s["elongation"].mean() == pytest.approx(1.2e-5 * 100 / 2, rel=0.05)  # as a free bar's
    stress = s["von Mises"]  # which is proportional to each input
    scatter = np.sqrt(np.prod(1 + np.array([10 / 210, 5e-7 / 1.2e-5, 0.2]) ** 2) - 1)
    assert stress.std() / stress.mean() == pytest.approx(scatter, rel=5e-3)
    assert write_results(s, tmp_path)["fields"].keys() == {"heating", "displacement", "von Mises"}
    assert (tmp_path / "elongation-histogram.png").exists()


@pytest.mark.slow
def test_stokes():
    s = example("stokes")["s"]
    assert s["drop"].mean() == pytest.approx(24 * np.exp(0.02) * (1 - 0.5 * 0.2 * 0.1), rel=1e-5)
    height = s.coordinates[:, 1]
    assert s["velocity"].std()[:, 0] == pytest.approx(0.4 * height * (1 - height), abs=1e-8)


@pytest.mark.slow
def test_darcy():
    s = example("darcy")["s"]
    assert s["discharge"]([0] * 10 + [1.1]) == pytest.approx(1.1, rel=2e-3)
    assert s["discharge"].quantile(0.5) == pytest.approx(1, abs=0.015)  # Matheron's geometric mean
    assert s["flux"].mean().mean(axis=0) == pytest.approx([s["discharge"].mean(), 0], abs=5e-3)


@pytest.mark.ranks(1, 2)
@pytest.mark.slow
def test_heat_opens_on_another_partition(comm, shared_path):
    names = example("heat")
    decay = [
        integrate.quad(lambda k, n=n: (1 + 0.01 * k * np.pi**2) ** -n, 0.5, 1.5)[0]
        for n in range(1, 11)
    ]
    write_results(names["s"], shared_path)
    s = hv.load(shared_path / "surrogate.h5", problem=names["problem"])
    expected = special.gamma(1.25) * np.outer(decay, np.sin(np.pi * s.coordinates[:, 0]))
    assert relative_error(s.mean(), expected) < 1e-4
    last = s.function(s.mean()[-1])
    x = fd.SpatialCoordinate(last.function_space().mesh())[0]
    assert last.comm.size == comm.size
    assert fd.norm(last - expected[-1].max() * fd.sin(np.pi * x)) < 1e-4
    assert (shared_path / "fields.pvd").read_text().count("timestep") == 10


@pytest.mark.slow
def test_slab_in_fire():
    names = example("slab_in_fire")
    s, risk, steel = names["s"], names["risk"], names["post"]["steel"]
    assert s.test_error_vs_std < 3e-3
    real = hv.probability(names["problem"], output="steel", above=823, samples=100, seed=1)
    assert risk.estimate == pytest.approx(real.estimate, rel=0.25)
    assert abs(steel.mean()[-1, 0] - s["steel"](names["true"])[-1, 0]) < 3 * steel.std()[-1, 0]
    assert steel.std()[-1, 0] < s["steel"].std()[-1, 0] / 2


@pytest.mark.slow
def test_plate_with_hole():
    names = example("plate_with_hole")
    confirmed = names["confirmed"]
    assert 0.3 * names["ALLOWED"] < confirmed.estimate < names["ALLOWED"]
    worst = confirmed.space.geometry.coordinates[confirmed.location.argmax()]
    assert worst == pytest.approx([0, names["RADIUS"]], abs=1)  # as in Kirsch's solution
