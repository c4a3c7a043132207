import h5py
import meshio
import numpy as np
import pytest
import scipy.io
from scipy import stats

import hvrecovery as hv
from hvrecovery.data import source as sources
from hvrecovery.data.law_checks import check_laws
from hvrecovery.data.points import Points
from hvrecovery.files import lazy_arrays
from hvrecovery.files.inputs_file import read_inputs
from hvrecovery.files.mesh_elements import ELEMENTS, _words, as_element, integrate
from hvrecovery.inputs.designs import design_points
from hvrecovery.methods.regressor import SurrogateRegressor

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.errors.AccuracyWarning")

LAWS = {"a": hv.Uniform(0, 1), "b": hv.Uniform(0, 1)}
Y = np.random.default_rng(0).random((24, 2))
X = np.arange(1.0, 7).reshape(2, 3)
U = 2 + Y[:, 0, None, None] * X + Y[:, 1, None, None] * X**2
MEAN = 2 + X / 2 + X**2 / 2


def fit(points=Y, snapshots=U, **options):
    return hv.fit(
        points, snapshots, **{"inputs": LAWS, "solver": "bpdn", "order": 1, "eta": 0, **options}
    )


def close(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-6, nan_ok=True)


def changed(where, value):
    values = U.copy()
    values[where] = value
    return values


def test_toml_has_every_kind_of_input(tmp_path):
    (tmp_path / "i.toml").write_text(
        """
[inputs]
a = { law = "Log-Normal", mean = 2, std = 0.5 }
b = { law = "normal", mean = 0, std = 1, lower = -1 }
v = { law = "beta", a = 2, b = 3, upper = 4, size = 2 }
w = [{ law = "gamma", shape = 2 }, { law = "scipy.triang", c = 0.3, scale = 2 }]
[groups]
g = ["a", "v"]
[correlation]
pairs = [["a", "w[0]", 0.5]]
""",
        encoding="utf-16",
    )
    laws = {
        "a": hv.LogNormal(mean=2, std=0.5),
        "b": hv.Truncated(hv.Normal(0, 1), lower=-1),
        "v": [hv.Beta(2, 3, upper=4)] * 2,
        "w": [hv.Gamma(2), stats.triang(0.3, scale=2)],
    }
    expected = hv.Inputs.of(laws, correlation={("a", "w[0]"): 0.5}, groups={"g": ["a", "v"]})
    assert read_inputs(tmp_path / "i.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = {law = 'uniform', min = 0, max = 1}", "'a': uniform takes lower, upper"),
        ("a = {law = 'gauss'}", "'gauss' is unknown"),
        ("a = {law = 'normal', mean = '0', std = 1}", "without quotes"),
        ("a = [", "not TOML"),
        ("", "no inputs"),
    ],
)
def test_bad_toml(tmp_path, text, message):
    (tmp_path / "i.toml").write_text(text)
    with pytest.raises(hv.InputError, match=message):
        read_inputs(tmp_path / "i.toml")


@pytest.mark.parametrize("kind", ELEMENTS)
def test_mass_matrices_integrate_exactly(kind):
    element = ELEMENTS[kind]
    nodes = _words(element.corners).astype(float)
    nodes = np.vstack([nodes, *(nodes[_words(m)[0]].mean(0) for m in element.middles.split())])
    mass, volume = integrate(2 * nodes, element, np.arange(len(nodes))[None])
    power, axes = 1 + bool(element.middles), element.simplex_axes
    moment = 1 / np.prod(2 * power + np.arange(1, axes + 1))  # of x^(2 power) on a simplex
    field = nodes[:, 0] ** power
    assert field @ mass @ field == close(2**element.dimension * moment)
    simplices = 2 * nodes[element.split(np.arange(len(nodes))[None])[0]]
    sizes = np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1]))
    assert volume[0] == close(sizes.sum() / np.prod(np.arange(1, element.dimension + 1)))


def test_a_pyramid_is_a_third_of_its_box():
    nodes = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.2, 0.5, 1]])
    assert integrate(nodes, *as_element("pyramid", np.arange(5)[None]))[1] == close([1 / 3])


@pytest.mark.parametrize("form", ["npy", "fortran", "turned", "npz", "h5", "v7.3", "mat"])
def test_files_are_read_in_blocks(tmp_path, monkeypatch, form):
    monkeypatch.setattr(lazy_arrays, "LARGE", 0)
    monkeypatch.setattr(sources, "BLOCK", 30)
    path, values = tmp_path / "u.npy", changed(3, np.nan)
    if form in ("h5", "v7.3"):
        with h5py.File(path, "w") as file:
            file["u"] = values if form == "h5" else values.T
            file["u"].attrs.update({} if form == "h5" else {"MATLAB_class": "double"})
    elif form == "npz":
        np.savez_compressed(tmp_path / "u.npz", y=Y, u=values)
        path = f"{tmp_path}/u.npz:u"
    elif form == "mat":
        scipy.io.savemat(path, {"u": values})
    else:
        forms = {"fortran": np.asfortranarray(values), "turned": np.moveaxis(values, 0, -1).copy()}
        np.save(path, forms.get(form, values))
    assert fit(Y, path, drop_failed=True, transpose=form == "turned").mean() == close(MEAN)


@pytest.mark.ranks(1, 2, 3)
def test_masks_markers_and_a_test_set(comm, shared_path):
    values, expected = changed((slice(None), 0), np.float32(1e30)), MEAN.copy()
    values[5], values[7, 1, 0], expected[0], expected[1, 0] = -1, np.nan, np.nan, np.nan
    weights = np.where(np.isnan(expected), 0, X).ravel()
    options = {"missing": [1e30, -1], "drop_failed": True, "mask_partial": True, "gram": weights}
    s = fit(Y, values, test=(Y[:9] / 2, U[:9]), comm=comm, **options)
    s.save(shared_path / "s.h5")
    s = hv.load(shared_path / "s.h5", comm=comm)
    assert s.moments_from == "samples"  # since the test set contradicts the fit
    assert s.mean() == close(np.where(np.isnan(expected), np.nan, np.delete(U, 5, 0).mean(axis=0)))
    assert np.array_equal(np.isnan(s.quantile(0.5, draws=8)), np.isnan(expected))
    assert s.norm(expected) ** 2 == close(np.nansum(X * expected**2))
    assert s.info["dropped"] == [5]
    assert any("Nothing ties them" in text for text in s.info["warnings"])
    error, spread = (
        np.mean(v.reshape(9, 6) ** 2 @ weights) for v in (U[:9] / 2 - 1, U[:9] - U[:9].mean(0))
    )
    assert s.accuracy.test.versus_std**2 == close(error / spread)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snapshots": changed((slice(None), 0, 1), -1e30)}, r"index \[0, 1\].*--missing -1e\+30"),
        ({"snapshots": changed((4, 1, 1), -999)}, "sample 4.*--missing -999"),
        ({"snapshots": changed(4, -1)}, "sample 4.*--missing -1;"),
        ({"snapshots": changed(4, -1)[:, 0, 0]}, "sample 4.*--missing -1;"),
        ({"snapshots": changed(4, -1), "missing": -1}, "sample 4.*--drop-failed"),
        ({"snapshots": changed((4, 1, 2), np.nan)}, r"sample 4, index \[1, 2\].*--mask-partial"),
        ({"snapshots": U.reshape(24, 6).T}, "Transpose"),
        ({"snapshots": U[1:]}, r"24 points.*\(23, 2, 3\)"),
        ({"points": 2 * Y}, "row 0, column 0.*outside"),
        ({"points": Y / 4}, "do not follow"),
        ({"points": Y[:, [0, 0]] * [1, 0.99]}, "a and b are dependent"),
        ({"gram": np.eye(5)}, "6 values"),
        ({"gram": np.tri(6)}, "not symmetric"),
        ({"gram": -np.eye(6)}, "not positive"),
        ({"mask": X}, "must hold 1"),
        ({"log": ["v"]}, "outputs are u"),
    ],
)
def test_bad_data_is_named(options, message):
    with pytest.raises(hv.InputError, match=message):
        fit(**options)


def test_large_values_and_other_laws_can_be_data():
    assert fit(Y, 1e24 * U).mean() == close(1e24 * MEAN)
    assert fit(Y / 4, U, check=False)([0.125, 0.125]) == close(MEAN)
    assert fit(Y, np.exp(U / 9), log=True)([0.5, 0.5]) == close(np.exp(MEAN / 9))


@pytest.mark.parametrize("design", ["random", "sobol", "latin", "weighted"])
def test_our_own_designs_are_never_refused(design):
    laws = [hv.Uniform(0, 1), hv.Normal(1, 2), hv.LogNormal(mu=0, sigma=1)] * 8
    inputs = hv.Inputs.of(laws, correlation={("y1", "y2"): 0.8})
    for seed, count in enumerate([10, 30, 64, 100, 128, 256, 1000]):
        points = Points("p", design_points(inputs, count, design=design, seed=seed))
        assert not check_laws(points, inputs, design) or design == "sobol"
    with pytest.raises(hv.InputError, match="y1 and y2 are dependent"):
        check_laws(Points("p", design_points(inputs, 200)), hv.Inputs.of(laws), "random")


def test_dependence_without_correlation_is_found():
    a = np.random.default_rng(1).random(100)
    with pytest.raises(hv.InputError, match="size follows"):
        check_laws(Points("p", np.column_stack([a, abs(2 * a - 1)])), hv.Inputs.of(LAWS), "random")


def test_runs_are_matched_by_id(tmp_path):
    for k, values in enumerate(U, 1):
        np.savetxt(tmp_path / f"run_{k}.txt", values)
    assert fit(Y, tmp_path / "run_{id}.txt").mean() == close(MEAN)
    assert fit(Y, sorted(tmp_path.iterdir())).mean() == close(MEAN)
    for k in (3, 11):
        (tmp_path / f"run_{k}.txt").unlink()
    with pytest.raises(hv.InputError, match="no result: 3, 11"):
        fit(Y, tmp_path / "*.txt")
    assert fit(Y, tmp_path, drop_failed=True).mean() == close(MEAN)
    (tmp_path / "run_24.txt").unlink()
    with pytest.raises(hv.InputError, match="count from 0 or 1"):
        fit(Y, tmp_path, drop_failed=True)


def test_mesh_files_give_named_outputs_in_l2(tmp_path):
    nodes = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [3, 0, 0.0]])
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]]), ("line", [[0, 1]])]
    for k, (a, b) in enumerate(Y):
        data = {"v": a * nodes}, {"p": [[b], [2 * b], [0.0]]}
        meshio.write(tmp_path / f"{k}.vtu", meshio.Mesh(nodes, cells, *data))
    s = fit(Y, tmp_path / "{id}.vtu")
    assert s.mean() == close(nodes / 2)
    assert s.norm(np.ones((5, 3))) ** 2 == close(3 * 2)
    assert s["p"].norm(s["p"].mean()) ** 2 == close(0.25 + 1)
    meshio.write(tmp_path / "7.vtu", meshio.Mesh(nodes * 1.01, cells, *data))
    with pytest.raises(hv.InputError, match=r"7\.vtu differs.*node 1"):
        fit(Y, tmp_path / "{id}.vtu")
    (tmp_path / "7.vtu").write_text("<VTK")
    with pytest.raises(hv.InputError, match=r"cannot read the mesh .*7\.vtu"):
        fit(Y, tmp_path / "{id}.vtu")


def test_the_regressor_passes_the_estimator_checks():
    from sklearn.utils.estimator_checks import check_estimator

    results = check_estimator(SurrogateRegressor(solver="sr-lasso", order=1), on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_ids_stand_anywhere_and_names_have_any_case(tmp_path):
    hv.write_array(tmp_path / "y.csv", np.c_[Y[:, ::-1], np.arange(24)], names=["B", "A", "run"])
    hv.write_array(tmp_path / "u.csv", np.c_[np.arange(24), U[:, 0, 1]][::-1], names=["id", "T"])
    s = fit(tmp_path / "y.csv", tmp_path / "u.csv")
    assert list(s.outputs) == ["T"]
    assert s([1, 0]) == close(4)


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize(
    ("repeats", "options"),
    [(8, {}), (8, {"solver": "pointwise"}), (1, {"compression": 0.5})],
    ids=["repeats", "pointwise", "cut"],
)
def test_the_error_of_a_logarithmic_output_counts_all_that_was_not_fitted(comm, repeats, options):
    random, x = np.random.default_rng(0), np.linspace(0, 1, 40)

    def runs(y):
        logs = 3 + np.outer(y[:, 0], 1 + x) + np.outer(y[:, 1], x) / 4
        return y, np.exp(logs + 0.1 * random.standard_normal(logs.shape))

    data = runs(np.repeat(random.random((80, 2)), repeats, axis=0))
    test = runs(random.random((2000, 2)))
    s = hv.fit(*data, inputs=LAWS, log=True, order=1, test=test, comm=comm, **options)
    assert s.error_estimate == pytest.approx(s.test_error, rel=0.15)
    if repeats > 1:
        measured = np.sqrt(np.mean((s(test[0]) - test[1]) ** 2, axis=0))
        assert s.local_error() == pytest.approx(measured, rel=0.35)


def test_a_gap_that_leaves_one_value_is_no_flat_run():
    with pytest.raises(hv.InputError, match="the value is missing"):
        fit(snapshots=changed((3, 0, 0), np.nan)[:, 0, :2])


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_whose_squares_are_lost_are_refused(scale):
    A = np.eye(24, 30)
    for call in (
        lambda: fit(snapshots=scale * U),
        lambda: hv.bpdn(A, scale * Y, 0),
        lambda: hv.bpdn(scale * A, Y, 0),
        lambda: hv.decode(A + 1, scale * Y),
        lambda: hv.recover_matrix(scale * Y, A, np.eye(2)),
    ):
        with pytest.raises(hv.InputError, match="use units"):
            call()
