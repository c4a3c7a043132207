"""Times and places are no outputs. Runs are put on the same ones, or refused."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hvrecovery as hv
from hvrecovery.cli import main
from studies import COUNT, IDS, POINTS, C, T, Y, check, curves, fit, left_out

pytestmark = pytest.mark.filterwarnings("error::hvrecovery.AccuracyWarning")

OWN_TIMES = [np.linspace(0, 2, 5 + number % 4) for number in range(COUNT)]


def write_runs(make, shuffle=False, **options):
    for number, name in enumerate(IDS):
        frame = pd.DataFrame(make(number))
        if shuffle:
            frame = frame.sample(frac=1, random_state=number)
            frame = frame.sample(frac=1, axis=1, random_state=number)
        frame.to_csv(f"{name}.csv", index=False, **options)
    return "run*.csv"


def on_own_times(number):
    return {"time": OWN_TIMES[number], "c": curves(OWN_TIMES[number])[number]}


@pytest.mark.parametrize("name", ["time", "t [s]", "depth_m", "X"])
@pytest.mark.parametrize("shuffle", [False, True])
def test_an_axis_is_kept_and_not_fitted(here, name, shuffle):
    s = fit("p.csv", write_runs(lambda k: {name: T, "c": C[k]}, shuffle))
    s.save("s.h5")
    s = hv.load("s.h5")
    check(s)
    assert list(s.outputs) == ["c"]
    assert s[name].mean() == pytest.approx(T)
    assert s[name]([1, 1]) == pytest.approx(T)
    assert not left_out(s)
    assert fit("p.csv", "run*.csv", outputs=[name, "c"]).mean() == pytest.approx(T)
    check(fit("p.csv", "run*.csv", outputs="*"))


@pytest.mark.parametrize("labels", [[3, 5, 11, 20, 21], ["W1", "W2", "W3", "W10", "W11"]])
@pytest.mark.parametrize("name", ["id", "gauge"])
def test_rows_are_matched_by_their_labels(here, name, labels):
    s = fit("p.csv", write_runs(lambda k: {name: labels, "c": C[k]}, shuffle=True))
    check(s)
    assert s.axes[name].tolist() == labels
    pd.DataFrame({name: [*labels[:-1], 99], "c": C[7]}).to_csv("run7.csv", index=False)
    with pytest.raises(hv.InputError, match=r"run7\.csv"):
        fit("p.csv", "run*.csv")


def test_several_wells_over_time(here):
    labels = {"well": np.repeat(["A", "B"], 5), "time": np.tile(T, 2)}
    pattern = write_runs(lambda k: labels | {"c": curves(np.r_[T, 2 * T])[k]}, shuffle=True)
    s = fit("p.csv", pattern)
    check(s, s.axes["time"] * (1 + (s.axes["well"] == "B")))
    check(fit("p.csv", pattern, time="last"), [2, 4])


@pytest.mark.parametrize(
    "steps",
    [
        {"period": [1, 1, 1, 2, 2], "step": [1, 2, 3, 1, 2]},
        {"day": [29, 30, 31, 1, 2], "year": [2020, 2020, 2020, 2021, 2021]},
    ],
)
def test_a_time_in_several_columns_has_no_last_step(here, steps):
    with pytest.raises(hv.InputError, match="starts anew"):
        fit("p.csv", write_runs(lambda k: steps | {"c": C[k]}), time="last")


def test_a_shuffled_column_of_any_name_is_an_axis(here):
    check(fit("p.csv", write_runs(lambda k: {"c": C[k][:: (-1) ** k], "river": T[:: (-1) ** k]})))


def test_a_trajectory_is_an_output(here):
    s = fit("p.csv", write_runs(lambda k: {"t": T, "x": C[k], "y": 2 * C[k], "T": C[k]}))
    assert list(s.outputs) == ["x", "y", "T"]
    s = fit("p.csv", write_runs(lambda k: {"gauge": list("abcde"), "time": C[k]}))
    check(s["time"])
    with pytest.warns(hv.AccuracyWarning, match="x differs between the runs"):
        fit("p.csv", write_runs(lambda k: {"x": C[k], "y": 2 * C[k]}))


def test_a_table_without_a_header_is_a_matrix_until_its_axis_is_named(here):
    pattern = write_runs(lambda k: {"t": T, "c": C[k]}, header=False, sep=" ")
    with pytest.warns(hv.AccuracyWarning, match="--axes 1"):
        assert fit("p.csv", pattern).mean().shape == (5, 2)
    check(fit("p.csv", pattern, axes="1"))


def own_times_as(form):
    records = [{"case": IDS[k], **on_own_times(k)} for k in range(COUNT)]
    if form == "files":
        return write_runs(on_own_times)
    if form == "npz":
        for k, name in enumerate(IDS):
            np.savez(name, **on_own_times(k))
        return "run*.npz"
    if form == "long":
        pd.concat(map(pd.DataFrame, records)).sample(frac=1, random_state=0).to_csv(
            "c.csv", index=False
        )
        return "c.csv"
    if form == "json":
        with open("c.json", "w") as file:
            json.dump(records[::-1], file, default=np.ndarray.tolist)
        return "c.json"
    arrays = {
        name: (
            ("case", "step"),
            [np.r_[each[name], [np.nan] * (8 - len(each[name]))] for each in records],
        )
        for name in ("time", "c")
    }
    xr.Dataset(arrays, {"case": IDS}).to_netcdf("c.nc", engine="h5netcdf")
    return "c.nc"


@pytest.mark.parametrize("form", ["files", "npz", "long", "json", "netcdf"])
def test_axes_that_differ_are_refused_or_interpolated(here, form):
    given = own_times_as(form)
    with pytest.raises(hv.InputError, match=r"its time .* differs .*--interpolate"):
        fit("p.csv", given, outputs="c")
    s = fit("p.csv", given, interpolate=True)
    check(s, np.linspace(0, 2, 8))
    assert s.axes["time"] == pytest.approx(np.linspace(0, 2, 8))
    check(fit("p.csv", given, time="last"), 2)
    check(fit("p.csv", given, time=0.3, interpolate=True), 0.3)


def test_runs_that_end_apart(here):
    pattern = write_runs(lambda k: {"time": T * Y[k, 0], "c": curves(T * Y[k, 0])[k]})
    with pytest.warns(hv.AccuracyWarning, match="cut to the range"):
        s = fit("p.csv", pattern, interpolate=True)
    assert s.axes["time"][-1] == pytest.approx(2 * Y[:, 0].min())
    check(s, s.axes["time"])
    with pytest.warns(hv.AccuracyWarning) as caught:
        fit("p.csv", pattern, time="last")
    assert any("step that was taken" in str(each.message) for each in caught)


@pytest.mark.ranks(1, 2, 3)
def test_a_test_set_is_put_on_the_same_axes(comm, shared_path):
    others = POINTS / 2 + 0.75
    if comm.rank == 0:
        for k, name in enumerate(IDS):
            pd.DataFrame({"time": T, "c": C[k]}).to_csv(shared_path / f"{name}.csv", index=False)
    comm.bcast(None)
    array = xr.DataArray(curves(T[::-1], others.to_numpy()), {"case": IDS, "time": T[::-1]})
    test = others, array.to_dataset(name="c")
    s = fit(POINTS, shared_path / "{id}.csv", test=test, comm=comm)
    assert s.test_error < 1e-6
    s.save(shared_path / "s.h5")
    assert hv.load(shared_path / "s.h5", comm=comm)["time"].mean() == pytest.approx(T)
    test = others, array.assign_coords(time=T + 1).to_dataset(name="c")
    with pytest.raises(hv.InputError, match="its time"):
        fit(POINTS, shared_path / "{id}.csv", test=test, comm=comm)


def test_one_long_table_of_points_and_results(here):
    rows = [(IDS[k], *Y[k], t, c) for k in range(COUNT) for t, c in zip(T, C[k], strict=True)]
    pd.DataFrame(rows, columns=["run", "k", "q", "time", "c"]).to_csv("all.csv", index=False)
    s = fit("all.csv", "all.csv")
    check(s)
    assert s.info["samples"] == COUNT
    assert not left_out(s)


def test_an_arrays_axis_is_given_and_a_step_chosen():
    check(fit(Y, C, axes={"time": T}, time=1.5), 1.5)
    for options, message in [
        ({"axes": {"time": T}, "time": 1}, "nearest is at"),
        ({"time": 1}, "no axis named time"),
        ({"axes": {"time": T[1:]}}, "4 values"),
        ({"axes": "depth"}, "no result lies along"),
    ]:
        with pytest.raises(hv.InputError, match=message):
            fit(Y, C, **options)


def test_the_commands_say_what_they_read_and_write_the_axes(here, capsys):
    write_runs(lambda k: {"time": T, "c": C[k], "note": "x", "gauge": list("abcde")})
    words = "fit p.csv run{id}.csv --uniform 1 2 --order 1 --eta 0 --out r --axes time gauge"
    assert main(words.split()) == 0
    report = " ".join(capsys.readouterr().out.split())
    for text in ("ids case", "inputs k, q", "axes time (5 values from 0 to 2)", "outputs c (5)"):
        assert text in report
    assert "left out run{id}.csv: note" in report
    table = pd.read_csv("r/statistics.csv")
    assert table["mean"].to_numpy() == pytest.approx(1.5 + 3 * table["time"].to_numpy())
    assert "".join(table["gauge"]) == "abcde"
    assert np.load("r/statistics.npz")["time"] == pytest.approx(T)
    assert main("eval r/surrogate.h5 p.csv --outputs time --out t.npy".split()) == 0
    assert np.load("t.npy")[3] == pytest.approx(T)
    assert main("stats r/surrogate.h5 --outputs time c --out s.csv".split()) == 0
    assert main("stats r/surrogate.h5 --out s.mat".split()) == 0
    assert hv.read_array("s.mat:time").ravel() == pytest.approx(T)


def test_a_models_series_has_its_times():
    def solve(y, shift=0):
        return hv.Output(y["k"] + 2 * y["q"] * T, times=T + shift * y["k"])

    laws = dict.fromkeys("kq", hv.Uniform(1, 2))
    s = hv.recover(hv.Model(solve, laws), samples=12)
    check(s, s.axes["time"])
    with pytest.raises(hv.InputError, match="times of 'u' differ"):
        hv.recover(hv.Model(lambda y: solve(y, 1), laws), samples=12)
