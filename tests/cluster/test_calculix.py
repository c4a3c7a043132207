"""The example that drives CalculiX, against beam theory."""

import shutil
import tomllib

import numpy as np

import hvrecovery as hv
from cluster.tools import WITH_STACK, run, summary
from support import ROOT

STUDY = ROOT / "docs/examples/cantilever/study.toml"
POWERS = {"E": -1, "load": 1, "width": -1, "height": -3}  # in the tip's 4 P L³ / (E b h³)


def test_a_cantilever_from_its_template_to_sobol_plots(tmp_path):
    assert shutil.which("ccx"), "install CalculiX; see docs/clusters.md"
    run(WITH_STACK, "hvrecovery", "run", STUDY, "--samples", 60, "--jobs", 2, cwd=tmp_path)
    inputs = tomllib.loads(STUDY.read_text())["inputs"]
    means, stds = (np.array([inputs[name][key] for name in POWERS]) for key in ("mean", "std"))
    powers = np.array(list(POWERS.values()))
    variances = np.log1p((stds / means) ** 2)  # of the logarithms
    moments = means**powers * np.exp(powers * (powers - 1) * variances / 2)
    mean = 4 * inputs["length"] ** 3 * moments.prod()

    tip = hv.load(tmp_path / "results/surrogate.h5")
    assert summary(tmp_path / "results")["samples_failed"] == 0
    assert np.isclose(tip.mean(), mean, rtol=2e-3)  # the theory leaves out shear
    assert np.isclose(tip.std(), mean * np.sqrt(np.expm1(powers**2 @ variances)), rtol=5e-3)
    assert np.allclose(
        tip.sobol().total, powers**2 * variances / (powers**2 @ variances), atol=2e-3
    )
    x = np.linspace(0, 1, 41)
    assert np.allclose(tip["deflection"].mean(), mean * x**2 * (3 - x) / 2, atol=2e-3 * mean)
    assert (tmp_path / "results/sobol.png").exists()
