import pickle

import h5py
import numpy as np
import pytest

import hvrecovery as hv
from support import editing, relative_error

INPUTS = {"a": hv.Uniform(-1, 1), "b": hv.Normal(0, 2), "idle": hv.Arcsine(0, 1)}
GRAM = np.array([1.0, 4.0])


def model(y):
    a, b = y[..., 0], y[..., 1]
    return np.stack([3 + a + a * b, b**2], axis=-1)


def fitted(comm, model=model, **options):
    random = np.random.default_rng(0)
    y = np.c_[random.uniform(-1, 1, 60), random.normal(0, 2, 60), random.beta(0.5, 0.5, 60)]
    return hv.fit(y, model(y), inputs=INPUTS, comm=comm, **{"gram": GRAM, "order": 3, **options})


@pytest.mark.ranks(1, 2, 3)
def test_statistics_equal_closed_forms(comm):
    s = fitted(comm)
    variances = np.array([1 / 3 + 4 / 3, 32])
    assert s.mean() == pytest.approx([3, 4])
    assert s.std() == pytest.approx(np.sqrt(variances))
    sobol, whole = s.sobol(), GRAM @ variances
    assert sobol.first == pytest.approx([1 / 3 / whole, 128 / whole, 0], abs=1e-8)
    assert sobol.total == pytest.approx([5 / 3 / whole, (128 + 4 / 3) / whole, 0], abs=1e-8)
    assert sobol.first_field == pytest.approx(np.array([[0.2, 0], [0, 1], [0, 0]]), abs=1e-8)
    assert sobol.total_field == pytest.approx(np.array([[1, 0], [0.8, 1], [0, 0]]), abs=1e-8)
    y = np.array([[0.5, -3, 0.1], [0, 1, 1]])
    assert relative_error(s(y), model(y)) < 1e-8
    assert s(y[0]).shape == (2,)
    assert sum(comm.allgather(s.mean(local=True).size)) == 2
    assert s.error_vs_std < 1e-7


@pytest.mark.ranks(1, 3)
def test_constant_values_have_no_indices(comm):
    s = fitted(comm, lambda y: np.c_[y[:, 0], np.full(len(y), 0.1)])
    assert np.all(s.sobol().total_field[:, 1] == 0)
    s = fitted(comm, lambda y: np.full(len(y), 0.1), gram=None)
    assert (s.mean(), s.std(), s.error_vs_std, s([0, 0, 0])) == (0.1, 0, 0, 0.1)
    assert not s.sobol().total.any()


@pytest.mark.ranks(1, 2, 3)
def test_a_saved_surrogate_opens_whole_on_any_ranks(comm, shared_path):
    s = fitted(comm)
    s.save(shared_path / "new folder" / "s.h5")
    for loaded in (hv.load(shared_path / "new folder/s.h5", **how) for how in ({}, {"comm": comm})):
        assert np.array_equal(loaded.std(), s.std())
        assert loaded([0.1, 2, 0.3]) == pytest.approx(s([0.1, 2, 0.3]), rel=1e-14)
        assert (loaded.inputs, loaded.error_estimate) == (s.inputs, s.error_estimate)
        assert (loaded.info, loaded.norm([1, 1])) == (s.info, pytest.approx(5**0.5))


def test_bad_files_are_named(comm, tmp_path):
    path = tmp_path / "s.h5"
    with pytest.raises(hv.InputError, match="cannot open"):
        hv.load(path)
    fitted(comm).save(path)
    whole = path.read_bytes()
    with editing(path) as file:
        file.attrs["version"] = 99
    with pytest.raises(hv.InputError, match="version 99"):
        hv.load(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(hv.InputError, match="truncated"):
        hv.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(hv.InputError, match="not a surrogate"):
        hv.load(path)


def test_a_failed_save_keeps_the_old_file(comm, tmp_path, monkeypatch):
    s = fitted(comm)
    s.save(tmp_path / "s.h5")
    monkeypatch.setattr(h5py.Group, "create_dataset", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        s.save(tmp_path / "s.h5")
    assert [path.name for path in tmp_path.iterdir()] == ["s.h5"]
    assert hv.load(tmp_path / "s.h5").terms == s.terms


def test_bad_points_are_refused_or_warned_of(comm):
    s = fitted(comm)
    with pytest.raises(hv.InputError, match=r"\(n, 3\)"):
        s(np.zeros((3, 2)))
    with pytest.warns(hv.AccuracyWarning, match="a = 1.5"):
        s([1.5, 0, 0])


def test_a_threshold_field_may_be_masked(comm):
    s = fitted(comm, lambda y: np.c_[y[:, 0], np.full(len(y), np.nan)], gram=None)
    assert s.exceedance(s.mean()) == pytest.approx([0.5, np.nan], abs=1e-3, nan_ok=True)


@pytest.mark.ranks(1, 2)
def test_a_surrogate_on_one_rank_can_be_pickled(comm):
    s = fitted(comm)
    if comm.size > 1:
        with pytest.raises(hv.InputError, match="use its save"):
            pickle.dumps(s)
    else:
        twin, y = pickle.loads(pickle.dumps(s)), np.array([0.5, -3, 0.1])
        assert twin(y) == pytest.approx(model(y))
        assert twin.error_vs_std == s.error_vs_std


def test_laws_can_be_pickled_after_use():
    inputs = hv.Inputs.of([hv.Beta(2, 3), hv.Arcsine(0, 1), hv.Uniform(0, 1)])
    basis, y = hv.Basis(inputs, hv.total_degree(3, 4)), np.full((1, 3), 0.3)
    values = basis(y)
    twin = pickle.loads(pickle.dumps(basis))
    assert np.array_equal(twin(y), values)
    assert np.array_equal(twin.peaks(), basis.peaks())
