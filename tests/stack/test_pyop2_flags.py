import firedrake as fd
import pytest
from packaging.version import Version
from pyop2.compilation import LinuxGnuCompiler

import hvrecovery as hv
from hvrecovery.stack.pyop2_flags import REMEDY, avoid_wrong_kernels


@pytest.mark.parametrize(("version", "count"), [("14.4", 0), ("15.3", 1), ("16.2", 1)])
def test_only_the_faulty_compilers_lose_their_vectoriser(version, count):
    avoid_wrong_kernels()
    avoid_wrong_kernels()
    assert LinuxGnuCompiler(version=Version(version)).cflags.count(REMEDY) == count


def test_unlike_processors_have_kernels_of_their_own(monkeypatch):
    avoid_wrong_kernels()
    compiler = LinuxGnuCompiler(version=Version("14.4"))
    ours = compiler.cflags
    monkeypatch.setattr("hvrecovery.stack.pyop2_flags.processor", lambda: "flags: sse2")
    assert compiler.cflags != ours


@pytest.mark.parametrize("family", ["RT", "BDM", "N1curl"])
@pytest.mark.slow
def test_outputs_whose_kernels_they_get_wrong(family):
    def problem(comm):
        mesh = fd.UnitSquareMesh(2, 2, comm=comm)
        W = fd.FunctionSpace(mesh, family, 2) * fd.FunctionSpace(mesh, "CG", 2)
        w, y, x = fd.Function(W), hv.Parameters(k=hv.Uniform(1, 3)), fd.SpatialCoordinate(mesh)
        exact = y["k"] * fd.as_vector([x[1], 3 * x[0], 3 * x[0] * x[1]])
        q, p = w.subfunctions
        outputs = {"flux": q, "slope": fd.grad(p)}
        return hv.Problem(fd.inner(w - exact, fd.TestFunction(W)) * fd.dx, w, y, outputs=outputs)

    s = hv.collocate(problem, level=1)
    for name, factors in {"flux": [2, 6], "slope": [6, 6]}.items():
        mean = s[name].function(s[name].mean())
        x = fd.SpatialCoordinate(mean.function_space().mesh())
        assert fd.norm(mean - fd.as_vector([factors[0] * x[1], factors[1] * x[0]])) < 1e-7
