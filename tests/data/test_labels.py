"""Names, indices and ids are matched, and never assumed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hvrecovery as hv
from studies import COUNT, IDS, LAWS, ORDER, POINTS, C, T, Y, check, fit, left_out

pytestmark = pytest.mark.filterwarnings("error:(?!1 of the 16 runs):hvrecovery.AccuracyWarning")

FRAME = pd.DataFrame(C, POINTS.index, [f"c{j}" for j in range(5)])
ARRAY = xr.DataArray(C, {"case": IDS, "time": T})
LABELLED_POINTS = {
    "frame": POINTS[["q", "k"]],
    "more columns": POINTS.assign(note="x", seed=7)[["note", "q", "seed", "k"]],
    "a column of ids": POINTS.reset_index(),
    "dict of series": {"q": POINTS.q, "k": POINTS.k.iloc[ORDER]},
    "dataset": POINTS[["q", "k"]].to_xarray(),
    "array": xr.DataArray(Y.T[::-1], {"input": ["q", "k"], "case": IDS}),
}
LABELLED_RESULTS = {
    "frame": FRAME.iloc[ORDER],
    "a column of ids": FRAME.iloc[ORDER].reset_index(),
    "lists": pd.Series(list(C), POINTS.index).iloc[ORDER],
    "array": ARRAY.isel(case=ORDER).T,
    "dataset": ARRAY.isel(case=ORDER).to_dataset(name="c"),
    "dict": {"c": FRAME.iloc[ORDER], "first": FRAME.c0.iloc[ORDER[::-1]]},
    "long": ARRAY.to_dataframe("c").sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("points", LABELLED_POINTS)
@pytest.mark.parametrize("results", LABELLED_RESULTS)
def test_labelled_objects_are_matched(points, results):
    s = fit(LABELLED_POINTS[points], LABELLED_RESULTS[results])
    check(s)
    if results == "dict":
        check(s["first"], 0)


@pytest.mark.ranks(1, 3)
def test_labelled_points_to_evaluate(comm):
    s = fit(POINTS, C, comm=comm)
    for points in (*LABELLED_POINTS.values(), POINTS.to_records()):
        if isinstance(points, dict):
            points = {"q": Y[:, 1], "k": list(Y[:, 0])}
        assert s(points) == pytest.approx(C)
        assert s.gradient(points)[3, 1] == pytest.approx(2 * T, abs=1e-6)
    for point in ({"q": 1, "k": 2}, pd.Series({"q": 1, "k": 2}), xr.Dataset({"q": 1, "k": 2})):
        assert s(point).shape == T.shape
        assert s(point) == pytest.approx(2 + 2 * T)


def test_a_logarithm_and_a_vector_input_by_name():
    laws = {"v": [hv.Uniform(1, 2)] * 2}
    s = fit({"v": Y}, np.exp(C[:, 1]), inputs=laws, log=True)
    assert s.gradient({"v": [1, 2]}) == pytest.approx(np.exp(2) * np.array([1, 0.5]), rel=1e-5)


def test_other_names_are_refused_with_both_lists():
    other = POINTS.set_axis(["a", "b"], axis=1)
    with pytest.raises(hv.InputError, match=r"inputs are k, q, and its columns a, b.*columns="):
        fit(other, C)
    s = fit(other, C, columns=["a", "b"])
    assert s(pd.DataFrame({"b": [1], "a": [2]}))[0] == pytest.approx(2 + 2 * T)
    with pytest.raises(hv.InputError, match="its columns x, y"):
        s(pd.DataFrame({"x": [2], "y": [1]}))
    with pytest.raises(hv.InputError, match="no column for k_h"):
        fit(POINTS.set_axis(["k_s", "q"], axis=1), C, inputs={"k_h": LAWS["k"], "q": LAWS["q"]})
    partial = POINTS.set_axis(["q", "b"], axis=1)
    for call in (lambda: fit(partial, C), lambda: fit(POINTS, C)(partial)):
        with pytest.raises(hv.InputError, match="no column for k"):
            call()
    with pytest.raises(hv.InputError, match=r"ids are run0, .* the results 100, .*plain arrays"):
        fit(POINTS, FRAME.set_axis(range(100, 100 + COUNT)))
    with pytest.raises(hv.InputError, match="ids do not match"):
        fit(POINTS, FRAME.rename(index={"run3": "other"}))


def test_unnamed_inputs_keep_the_names_of_their_columns(tmp_path):
    fit(POINTS, C, inputs=list(LAWS.values())).save(tmp_path / "s.h5")
    assert hv.load(tmp_path / "s.h5")(POINTS[["q", "k"]]) == pytest.approx(C)


def test_labels_on_one_side_alone_change_nothing():
    check(fit(Y[ORDER], FRAME.reset_index(drop=True).iloc[ORDER]))
    check(fit(POINTS.iloc[ORDER], C[ORDER]))
    check(fit(pd.DataFrame(Y), pd.DataFrame(C)))
    check(fit(pd.DataFrame(Y, columns=["0", "1"]), FRAME.set_axis(range(100, 100 + COUNT))))
    check(fit(POINTS.set_axis([0, 1] * 8), FRAME.set_axis([0, 1] * 8)))


def test_a_frame_is_one_field_unless_it_is_split():
    results = pd.DataFrame({"stress": 1e4 * POINTS.q, "mass": POINTS.k})
    s = fit(
        POINTS, results, test=(POINTS / 2 + 0.75, (results / 2 + [7500, 0.75]).iloc[::-1, ::-1])
    )
    assert s.test_error < 1e-6
    assert s.to_frame()["mean"].to_dict() == pytest.approx({"stress": 1.5e4, "mass": 1.5})
    with pytest.raises(KeyError, match="a column of the field u"):
        s["mass"]
    both = POINTS.join(results)
    s = fit(both, both, outputs=["mass", "stress"])
    assert s["mass"].sobol().total == pytest.approx([1, 0], abs=1e-9)
    pd.testing.assert_frame_equal(s.to_frame(POINTS), results[["mass", "stress"]])


def test_results_come_back_with_their_labels():
    s = fit(POINTS, ARRAY)
    xr.testing.assert_allclose(s.to_dataset(POINTS)["u"], ARRAY)
    assert s.to_dataset()["sobol_total"].sel(input="k", time=0.5) == pytest.approx(0.5)
    assert s.to_frame().loc[2, "mean"] == pytest.approx(7.5)


def test_the_regressor_matches_names_and_indices():
    model = hv.SurrogateRegressor(inputs=LAWS, order=1, eta=0)
    model.fit(POINTS[["q", "k"]], FRAME.c4.iloc[ORDER])
    check(model.surrogate_, 2)
    for points in (POINTS, POINTS[["q", "k"]]):
        assert model.predict(points) == pytest.approx(C[:, 4])


@pytest.mark.parametrize(
    ("ours", "theirs", "ids"),
    [
        ("real_name", "real_name", range(COUNT)),
        ("sim", "job", range(100, 100 + 7 * COUNT, 7)),
        ("wxyz", "wxyz", [f"a{k}b{k}" for k in range(COUNT)]),
        ("real_name", "real_name", [*range(COUNT - 1), "base"]),
        ("foo", "bar", range(1, COUNT + 1)),
    ],
)
@pytest.mark.parametrize("place", [0, 2])
def test_ids_under_any_name(here, ours, theirs, ids, place):
    options = {"id": ours} if place and "base" in list(ids) else {}
    points, results = POINTS.copy(), FRAME.copy()
    points.insert(place, ours, list(ids))
    results.insert(place, theirs, list(ids))
    points.to_csv("p.csv", index=False)
    results.iloc[ORDER[1:]].reset_index(drop=True).to_csv("c.csv", index=bool(place))
    with pytest.warns(hv.AccuracyWarning, match=f"dropped \\({list(ids)[ORDER[0]]}\\)"):
        s = fit("p.csv", "c.csv", drop_failed=True, **options)
    check(s)
    assert list(s.outputs) == ["c"]
    assert s.info["read"]["ids"] == list(dict.fromkeys([ours, theirs]))


def test_ids_that_disagree_must_be_named(here):
    POINTS.assign(a=range(COUNT), b=ORDER).to_csv("p.csv", index=False)
    FRAME.assign(a=range(COUNT), b=range(COUNT)).iloc[::-1].to_csv("c.csv", index=False)
    with pytest.raises(hv.InputError, match=r"by 'a' or by 'b'.*--id"):
        fit("p.csv", "c.csv")
    check(fit("p.csv", "c.csv", id="a", outputs="c"))
    with pytest.raises(hv.InputError, match="named 'z'"):
        fit("p.csv", "c.csv", id=["a", "z"])


def test_runs_as_columns_are_matched_by_the_header(here):
    FRAME.iloc[ORDER].T.set_axis(pd.Index(T, name="time")).to_csv("c.csv")
    s = fit("p.csv", "c.csv", transpose=True)
    check(s)
    assert s.axes["time"] == pytest.approx(T)


def test_what_is_not_used_is_named(here):
    POINTS.assign(seed=7).to_csv("p.csv")
    text = FRAME.assign(host="node12", seconds=np.arange(COUNT) / 7).to_csv()
    (here / "c.csv").write_text("Study of 12 May\n" + text)
    s = fit("p.csv", "c.csv", outputs="c")
    assert left_out(s) == ["host", "line 1, above the numbers", "seconds", "seed"]


@pytest.mark.parametrize("row", [0, 7, COUNT - 1])
@pytest.mark.parametrize(
    ("cells", "word"),
    [("failed", "failed"), (",".join(["*******"] * 5), "***"), ("1,2,NoConv,4,5", "noconv")],
)
def test_a_run_that_is_marked_by_text(here, row, cells, word):
    lines = FRAME.to_csv().splitlines()
    lines[1 + row] = f"{IDS[row]},{cells}"
    (here / "c.csv").write_text("\n".join(lines))
    with pytest.raises(hv.InputError):
        fit("p.csv", "c.csv")
    with pytest.raises(hv.InputError, match="--drop-failed"):
        fit("p.csv", "c.csv", missing=word)
    s = fit("p.csv", "c.csv", missing=[word, -999], drop_failed=True)
    check(s)
    assert s.info["dropped"] == [row]


def with_status(form, status):
    """The points and the results of a study whose run 3 has that status, and wrong values."""
    statuses = ["ok"] * 3 + [status] + ["ok"] * (COUNT - 4)
    values = C + 9 * (np.arange(COUNT) == 3)[:, None]
    frame = pd.DataFrame(values, FRAME.index, FRAME.columns)
    if form == "points":
        return POINTS.assign(status=statuses), frame
    if form == "dataset":
        return POINTS, ARRAY.copy(data=values).to_dataset(name="c").assign(state=("case", statuses))
    if form == "table":
        frame.assign(outcome=statuses).to_csv("c.csv")
        return POINTS, "c.csv"
    for name, c, own in zip(IDS, values, statuses, strict=True):
        Path(f"{name}.json").write_text(json.dumps({"status": own, "c": list(c)}))
    return POINTS, "{id}.json"


@pytest.mark.parametrize("form", ["points", "dataset", "table", "files"])
@pytest.mark.parametrize("status", ["failed", "FAILED: no memory", "not converged", "Error"])
def test_a_status_marks_its_run(here, form, status):
    study = with_status(form, status)
    with pytest.raises(hv.InputError, match=r"marked as failed.*--drop-failed"):
        fit(*study)
    s = fit(*study, drop_failed=True)
    check(s)
    assert s.info["dropped"] == [3]


@pytest.mark.parametrize(
    ("name", "sound", "failed"),
    [("converged", True, False), ("exit_code", 0, 137), ("State", "COMPLETED", "OUT_OF_MEMORY")],
)
def test_other_marks_of_a_failure(name, sound, failed):
    results = FRAME.assign(**{name: [failed] + [sound] * (COUNT - 1)})
    assert fit(POINTS, results, outputs="c", drop_failed=True).info["dropped"] == [0]


def test_listed_runs_are_matched_by_their_own_ids_and_indices():
    long = ARRAY.to_dataframe("c").reset_index()
    s = fit(POINTS, [frame for _, frame in long.groupby("case")])
    assert s(Y[0])[:, -1] == pytest.approx(C[0])
    check(fit(POINTS, [ARRAY[k] for k in ORDER]))
    check(fit(Y, [pd.Series(c).sample(frac=1, random_state=k) for k, c in enumerate(C)]))
    with pytest.raises(hv.InputError, match="'k' of points and snapshots differ"):
        fit(POINTS, [pd.DataFrame({"k": Y[k, 0], "c": C[k]}) for k in ORDER])


def test_a_column_of_units_may_not_differ_between_runs():
    with pytest.raises(hv.InputError, match="'m' in its column unit, where other runs have 'cm'"):
        fit(POINTS, FRAME.assign(unit=["m", "cm"] * 8))


def test_a_verdict_or_a_remark_is_no_status():
    check(fit(POINTS, FRAME.assign(stress_check=["OK", "FAILED"] * 8, state=["OK", "TX"] * 8)))
    check(fit(POINTS, FRAME.assign(spec=["pass", "fail"] * 8, note=["0 failed", "no error"] * 8)))


@pytest.mark.parametrize("width", [1, 2])
def test_the_header_that_pandas_writes_is_never_a_run(here, width):
    pd.DataFrame(Y[:, :width]).to_csv("x.csv", index=False)
    pd.DataFrame(C[:, 0]).to_csv("y.csv", index=False)
    laws = [hv.Uniform(0, 2)] * width
    for points in ("x.csv", Y[:, :width]):
        with pytest.raises(hv.InputError, match="line 1 counts the columns"):
            fit(points, "y.csv", inputs=laws)
    Path("times.txt").write_text("0\n0.25\n0.5\n1.5\n2\n")
    assert fit(Y, C, axes={"time": "times.txt"}).axes["time"] == pytest.approx(T)


def test_results_that_repeat_the_inputs_must_agree_with_the_points():
    shuffled = xr.Dataset(
        {"K": ("n", Y[ORDER, 0]), "Q": ("n", Y[ORDER, 1]), "c": ("n", C[ORDER, 4])}
    )
    with pytest.raises(hv.InputError, match="'K' of points and snapshots differ"):
        fit(POINTS, shuffled)
    check(fit(POINTS.iloc[ORDER], shuffled), 2)


def test_indices_that_are_no_ids():
    levels = pd.MultiIndex.from_product([[0, 1], range(8)], names=["batch", "i"])
    check(fit(POINTS.set_axis(levels), FRAME.set_axis(levels).c4.iloc[ORDER]), 2)
    check(fit(POINTS.set_axis([*range(8)] * 2), pd.Series(C[:, 4])), 2)
    shuffled = pd.DataFrame(Y, columns=["k", "q"]).iloc[ORDER]
    check(fit(shuffled, pd.Series(C[:, 4])), 2)
    with pytest.warns(hv.AccuracyWarning, match="only as they stand"):
        check(fit(shuffled, pd.Series(C[ORDER, 4])), 2)
    long = ARRAY.assign_coords(case=range(COUNT)).to_dataframe("c").reset_index()
    check(fit(shuffled.sort_index(), long.sample(frac=1, random_state=0)))
    read_back = FRAME.iloc[ORDER].reset_index().assign(**{"Unnamed: 0": ORDER})
    check(fit(POINTS, read_back))


def test_a_list_of_labelled_runs():
    runs = [
        pd.Series(c, pd.Index(T, name="time")).sample(frac=1, random_state=k)
        for k, c in enumerate(C)
    ]
    check(fit(Y, runs))
    stretched = [
        run.to_xarray().assign_coords(time=run.index * (1 + k)) for k, run in enumerate(runs)
    ]
    with pytest.raises(hv.InputError, match="its time"):
        fit(Y, stretched)


def test_each_file_has_its_own_name_for_the_ids(here):
    POINTS.assign(run_id=range(COUNT)).to_csv("p.csv", index=False)
    FRAME.iloc[ORDER].assign(run_id=range(COUNT), input_run_id=ORDER).to_csv("c.csv", index=False)
    check(fit("p.csv", "c.csv", id=["run_id", "input_run_id"], outputs="c"))


def test_points_in_another_unit_are_converted_or_refused(here):
    Path("p.csv").write_text("k,q\n[m],[-]\n" + POINTS.to_csv(index=False, header=False))
    for points in (POINTS.set_axis(["k (m)", "q"], axis=1), "p.csv"):
        s = fit(points, C)
        assert s({"K [ft]": 5, "q": 1}) == pytest.approx(1.524 + 2 * T)
        with pytest.raises(hv.InputError, match="'kg', which cannot be converted to the 'm'"):
            s({"k (kg)": 1, "q": 1})
