"""Readings are matched by their names, units and dates, or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hvrecovery as hv
from hvrecovery.analysis.calibration.noise import noise_of
from hvrecovery.analysis.calibration.observations import observations_of
from studies import POINTS, Y, fit

DATES = pd.to_datetime(["2021-01-02", "2021-02-01", "2021-03-15", "2021-04-02"])
DAYS = np.array((DATES - DATES[0]).days, float)


def measured(s, readings, **noise):
    """What the readings measure of the mean field, their values, and their noise."""
    observed = observations_of(readings, {name: each.space for name, each in s.outputs.items()})
    weights = observed.readings.weights
    predicted = sum(each @ np.ravel(s[name].mean()) for name, each in weights.items())
    found = noise_of(observed, noise.get("std", 1 if not noise else None), noise.get("covariance"))
    return predicted, observed.readings.values, found[0].std


@pytest.fixture(scope="module")
def heads():
    return fit(POINTS, pd.DataFrame({"h1 (m)": POINTS.k, "h2 (m)": 2 * POINTS.q}))


@pytest.mark.parametrize(
    "readings",
    [
        {"obsnme": ["H2", "h1"], "obsval": [3, 1.5]},
        {"value (cm)": [300, 150], "what": ["h2", "h1"]},
        {"name": ["h2", "h1"], "value": [3000, 1.5], "unit": ["mm", "m"]},
        {"H2 [mm]": [3000], "h1": [1.5]},
        pd.Series({"h2": 3, "h1": 1.5}),
        pd.DataFrame({"value": [3, 1.5]}, ["h2", "h1"]),
        {"u": pd.Series({"h2": 3, "h1": 1.5})},
        {"name": ["h2", "h1", "h1"], "value": [3, 1.5, 0], "status": ["ok", "ok", "failed"]},
    ],
)
def test_any_column_of_names_names_the_readings(heads, readings):
    predicted, values, _ = measured(heads, readings)
    assert predicted == pytest.approx([3, 1.5])
    assert values == pytest.approx([3, 1.5])


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"well": ["B", "A"], "value": [3, 1.5]}, r"well \(B, A\), and the values of u are h1"),
        ({"well": ["h2", "h3"], "value": [3, 1.5]}, "no output is named 'h3'"),
        ({"h1 (kg)": [1.5]}, "cannot be converted"),
    ],
)
def test_names_that_do_not_match_are_refused(heads, readings, message):
    with pytest.raises(hv.InputError, match=message):
        measured(heads, readings)


def test_the_noise_goes_with_its_reading(heads):
    readings = {"name": ["h2", "h1"], "value (cm)": [300, 150]}
    covariance = pd.DataFrame(np.diag([1.0, 4]), ["h1", "h2"], ["h1", "h2"])
    for more, noise in [
        ({"noise_std": [2, 1]}, {"std": None}),
        ({"noise (mm)": [20, 10]}, {"std": None}),
        ({}, {"std": [2, 1]}),
        ({}, {"std": pd.Series({"h1": 1, "H2": 2})}),
        ({}, {"covariance": covariance}),
    ]:
        assert measured(heads, readings | more, **noise)[2] == pytest.approx([0.02, 0.01])
    with pytest.raises(hv.InputError, match="'noise_std' or 'noise_covariance'"):
        hv.calibrate(heads, readings, noise=0.01)


def test_a_noise_with_labels_or_a_unit_of_its_own(tmp_path):
    wells = pd.Index([5, 31, 7], name="well")
    s = fit(Y, xr.DataArray(np.outer(Y[:, 0], [1, 2, 3]), {"well": wells}, ("run", "well")))
    readings = pd.DataFrame({"well": [7, 5], "value (m)": [4.5, 1.5]})
    (tmp_path / "noise.csv").write_text("noise_std (cm)\n30.0\n10.0\n")
    for noise in [
        {"std": {5: 0.1, 7: 0.3}},
        {"std": pd.Series([0.1, 0.2, 0.3], [5, 31, 7])},
        {"std": pd.DataFrame({"Well": [5, 7], "noise_std (mm)": [100, 300]})},
        {"std": xr.DataArray([10, 20, 30], [wells], attrs={"units": "cm"})},
        {"std": tmp_path / "noise.csv"},
        {"covariance": pd.DataFrame(np.diag([0.01, 0.09]), [5, 7], [5, 7])},
    ]:
        assert measured(s, readings, **noise)[2] == pytest.approx([0.3, 0.1])
    for noise, message in [
        ({5: 1, 8: 1}, "does not tell one row"),
        (pd.Series([1, 2]), "another order"),
    ]:
        with pytest.raises(hv.InputError, match=message):
            measured(s, readings[::-1], std=noise)
    assert measured(s, pd.Series({7: 0.0, 5: 0, 31: 0}))[0] == pytest.approx([4.5, 1.5, 3])


def test_a_bracket_that_holds_no_unit():
    s = fit(Y, {"v(out)": Y[:, 0], "v(top)": 2 * Y[:, 1]})
    readings = {"output": ["V(TOP)", "v(out)"], "value (V)": [3, 1.5], "noise (mV)": [20, 10]}
    assert np.array(measured(s, readings)) == pytest.approx(
        np.array([[3, 1.5], [3, 1.5], [0.02, 0.01]])
    )
    with pytest.raises(hv.InputError, match="cannot be converted"):
        measured(fit(Y, {"v(out)": Y[:, 0]}), {"v(top)": [1.5]})


def test_an_empty_first_reading_is_no_header(heads, tmp_path):
    (tmp_path / "r.csv").write_text("name,kind,value\nh1,dip,\nh2,logger,3\n")
    assert measured(heads, tmp_path / "r.csv")[0] == pytest.approx([3])


def by_date(forms, tmp_path, **options):
    """Each run spells its dates in one of some forms, and shuffles them."""
    for k, y in enumerate(Y):
        frame = pd.DataFrame({"head": y[0] * DAYS, "date": DATES.strftime(forms[k % len(forms)])})
        frame.sample(frac=1, random_state=k).to_csv(tmp_path / f"{k}.csv", sep=";", index=False)
    return fit(Y, tmp_path / "{id}.csv", **options)


def test_dates_in_runs_and_in_readings(tmp_path):
    forms = ["%d.%m.%Y", "%b %d, %Y", "%m/%d/%Y", "%Y-%m-%d"]
    s = by_date(forms, tmp_path)
    assert s.mean() == pytest.approx(1.5 * DAYS)
    assert by_date(forms, tmp_path, time="last").mean() == pytest.approx(1.5 * DAYS[-1])
    assert by_date(forms, tmp_path, time="1 Feb 2021").mean() == pytest.approx(45)
    time = "time", DAYS + 1, {"units": "days since 2021-01-01"}
    counted = fit(Y, xr.DataArray(np.outer(Y[:, 0], DAYS), {"time": time}, ("run", "time")))
    for each in (s, counted):
        for name, dates in [
            ("Datum", ["12.01.2021", "1.2.2021"]),
            ("date (mm/dd/yyyy)", ["1/12/2021", "2/1/2021"]),
            ("when", pd.to_datetime(["2021-01-12", "2021-02-01"])),
        ]:
            table = pd.DataFrame({name: dates, "value": 0.0})
            assert measured(each, table)[0] == pytest.approx([15, 45])
        with pytest.raises(hv.InputError, match="day and month cannot be told apart"):
            measured(each, {"date": ["1/2/2021"], "value": [0]})
    with pytest.raises(hv.InputError, match="is in dates"):
        measured(s, {"date": [3.5], "value": [0]})


def test_runs_with_dates_of_their_own_are_interpolated(tmp_path):
    for k, y in enumerate(Y):
        days = np.array([0, 14 + k, 60])
        dates = (DATES[0] + pd.to_timedelta(days, "D")).strftime("%d/%m/%Y")
        pd.DataFrame({"head": y[0] * days, "day": dates}).to_csv(tmp_path / f"{k}.csv", index=False)
    with pytest.raises(hv.InputError, match="--interpolate"):
        fit(Y, tmp_path / "{id}.csv")
    s = fit(Y, tmp_path / "{id}.csv", interpolate=True)
    assert s.mean() == pytest.approx(1.5 * (pd.to_datetime(s.axes["day"]) - DATES[0]).days)


@pytest.mark.parametrize("has_header", [False, True])
def test_numbered_wells_are_labels(tmp_path, has_header):
    for k, y in enumerate(Y):
        rows = [
            (well, f"{day}/03/2021", y[0] * day + well) for well in (101, 205) for day in (13, 23)
        ]
        frame = pd.DataFrame(rows, columns=["well", "date", "head"])
        frame.to_csv(tmp_path / f"{k}.smp", sep=" ", index=False, header=has_header)
    s = fit(Y, tmp_path / "{id}.smp")
    assert s.mean() == pytest.approx([120.5, 135.5, 224.5, 239.5])
    table = {"well": [205, 101], "date": ["2021-03-15", "23 March 2021"], "value": [0, 0]}
    assert measured(s, table)[0] == pytest.approx([227.5, 135.5])
    with pytest.raises(hv.InputError, match=r"give its .* too"):
        measured(s, {"date": ["2021-03-15"], "value": [0]})
    with pytest.raises(hv.InputError, match="has no '150'"):
        measured(s, {next(iter(s.axes)): [150], "date": ["2021-03-15"], "value": [0]})


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("places", [[0.25, 0.75], [0.75, 0.25]])
def test_an_array_at_sensors_is_in_their_order_or_refused(comm, shared_path, places):
    import firedrake as fd

    def problem(comm):
        mesh = fd.UnitIntervalMesh(8, comm=comm)
        V = fd.FunctionSpace(mesh, "CG", 1)
        u, y = fd.Function(V), hv.Parameters(a=hv.Normal(1, 1))
        sensors = fd.FunctionSpace(fd.VertexOnlyMesh(mesh, np.c_[places]), "DG", 0)
        F = (u - y["a"] * fd.SpatialCoordinate(mesh)[0]) * fd.TestFunction(V) * fd.dx
        return hv.Problem(F, u, y, outputs={"at": hv.Output(u, space=sensors)})

    hv.recover(problem, samples=12, comm=comm).save(shared_path / "s.h5")
    s = hv.load(shared_path / "s.h5")
    assert measured(s, {"x": places, "at": places})[0] == pytest.approx(places, rel=1e-5)
    if places == sorted(places):
        assert measured(s, {"at": places})[0] == pytest.approx(places, rel=1e-5)
    else:
        with pytest.raises(hv.InputError, match="have no places"):
            measured(s, {"at": places})
