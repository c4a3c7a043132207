"""One study goes through every source, with its rows, columns, files, case and units shuffled.

Each gives the closed form, or a refusal that names the cause.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hvrecovery as hv
from studies import COUNT, IDS, LAWS, Y

pytestmark = pytest.mark.filterwarnings("ignore::hvrecovery.AccuracyWarning")

WELLS = {"North": 1.0, "South": 2.0, "East": 3.0}
HOURS = [0.0, 6.0, 12.0, 48.0]
SETTINGS = {"inputs": LAWS, "solver": "bpdn", "order": 1, "eta": 0}
CAUSES = r"labelled|no column|has no|ids do not match|differ|cannot be converted"


def head(y, well, hours):
    return WELLS[well.title()] * y[0] + y[1] * hours / 24


class Writer:
    """Spells a study in some way of its own. The first run keeps the plain spelling."""

    def __init__(self, seed):
        self.chance = np.random.default_rng(seed)

    def case(self, text):
        name, bracket, unit = text.partition(" (")
        return self.chance.choice([str, str.upper, str.lower])(name) + bracket + unit

    def shuffled(self, frame):
        return frame.sample(frac=1, random_state=self.chance).sample(
            frac=1, axis=1, random_state=self.chance
        )

    def points(self, y=Y):
        frame = pd.DataFrame({"case": IDS, "k": y[:, 0], "q": y[:, 1]})
        return self.shuffled(frame).rename(columns=self.case)

    def rows(self, y, *, is_plain=False):
        rows = [(well, hours, head(y, well, hours)) for well in WELLS for hours in HOURS]
        frame = pd.DataFrame(rows, columns=["well", "time (h)", "head (m)"])
        if is_plain:
            return frame
        if self.chance.random() < 0.5:
            frame["time (min)"] = 60 * frame.pop("time (h)")
        if self.chance.random() < 0.5:
            frame["head (mm)"] = 1000 * frame.pop("head (m)")
        frame["well"] = frame["well"].map({well: self.case(well) for well in WELLS})
        return self.shuffled(frame).rename(columns=self.case)

    def array(self, y, *, is_plain=False):
        values = [[head(y, well, hours) for hours in HOURS] for well in WELLS]
        coordinates = {"well": list(WELLS), "time": ("time", HOURS, {"units": "h"})}
        array = xr.DataArray(values, coordinates, ("well", "time"), "head", {"units": "m"})
        if is_plain:
            return array
        array = array.isel(well=self.chance.permutation(3), time=self.chance.permutation(4))
        array = array.assign_coords(well=[self.case(each) for each in array.well.values])
        if self.chance.random() < 0.5:
            array = (100 * array).assign_attrs(units="cm")
            array["time"] = ("time", array.time.values / 24, {"units": "days"})
        return array.transpose(*self.chance.permutation(["well", "time"]))

    def files(self, suffix, write, y):
        points = self.points(y)
        first = points.filter(regex="(?i)case").iloc[0, 0]
        folder = Path(f"runs {len(list(Path().glob('runs*')))}")
        folder.mkdir()
        for name, own in zip(IDS, y, strict=True):
            write(own, folder / f"{name}.{suffix}", is_plain=name == first)
        return points, f"{folder}/{{id}}.{suffix}"

    def long(self, y):
        parts = [
            self.rows(own, is_plain=True).assign(case=name)
            for name, own in zip(IDS, y, strict=True)
        ]
        return self.shuffled(pd.concat(parts))

    def stacked(self, y):
        parts = [self.array(own, is_plain=True) for own in y]
        array = xr.concat(parts, pd.Index([self.case(name) for name in IDS], name="case"))
        order = {name: self.chance.permutation(size) for name, size in array.sizes.items()}
        return array.isel(order).transpose(*self.chance.permutation(array.dims))


def as_source(kind, writer, y=Y):
    """The points and the results."""
    rows, array = writer.rows, writer.array
    path = f"study {writer.chance.integers(10**9)}"
    match kind:
        case "csv files":
            return writer.files(
                "csv", lambda y, path, **how: rows(y, **how).to_csv(path, index=False), y
            )
        case "workbooks":
            return writer.files(
                "xlsx", lambda y, path, **how: rows(y, **how).to_excel(path, index=False), y
            )
        case "json files":
            return writer.files(
                "json",
                lambda y, path, **how: path.write_text(
                    json.dumps(rows(y, **how).to_dict("records"))
                ),
                y,
            )
        case "netcdf files":
            return writer.files("nc", lambda y, path, **how: array(y, **how).to_netcdf(path), y)
        case "long table":
            writer.long(y).to_csv(path, index=False)
            return writer.points(y), path
        case "long frame":
            return writer.points(y), writer.long(y)
        case "netcdf":
            writer.stacked(y).to_netcdf(path)
            return writer.points(y), path
        case "array":
            return writer.points(y), writer.stacked(y)
        case "list of arrays":
            return y, [array(own, is_plain=k == 0) for k, own in enumerate(y)]
        case "list of frames":
            return y, [array(own, is_plain=True).to_pandas().pipe(writer.shuffled) for own in y]


def check(s):
    """That each value has the moments and the shares of its own labels."""
    frame = s.to_frame().reset_index()
    hours = frame.filter(like="time").iloc[:, 0].to_numpy()
    sizes = frame["well"].str.title().map(WELLS).to_numpy()
    assert len(frame) == 12
    assert frame["mean"].to_numpy() == pytest.approx(1.5 * (sizes + hours / 24), rel=1e-5)
    assert frame["std"].to_numpy() == pytest.approx(np.hypot(sizes, hours / 24) / 12**0.5, rel=1e-5)
    point = {"q": 1.25, "k": 2}
    assert s(point).ravel() == pytest.approx(2 * sizes + 1.25 * hours / 24, rel=1e-5)


FILES = ["csv files", "workbooks", "json files", "netcdf files"]
SOURCES = [
    *FILES,
    "long table",
    "long frame",
    "netcdf",
    "array",
    "list of arrays",
    "list of frames",
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SOURCES)
def test_runs_and_a_test_set(here, kind, seed):
    writer = Writer(seed)
    runs, test = (as_source(kind, writer, y) for y in (Y, Y / 2 + 0.75))
    s = hv.fit(*runs, test=test, **SETTINGS)
    check(s)
    assert s.test_error < 1e-6


@pytest.mark.parametrize("kind", FILES[::2])
def test_a_label_that_one_run_lacks_is_refused(here, kind):
    points, pattern = as_source(kind, Writer(0))
    path = Path(pattern.format(id=IDS[COUNT // 2]))
    text = path.read_text()
    for old, new in [("East", "West"), ("ime (", "ide ("), ("ead (m", "ead (kg")]:
        for spell in (str, str.upper, str.lower):
            text = text.replace(spell(old[:3]) + old[3:], new).replace(spell(old), new)
        path.write_text(text)
        with pytest.raises(hv.InputError, match=CAUSES):
            hv.fit(points, pattern, **SETTINGS)


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("form", ["array", "frame"])
def test_what_a_model_returns(comm, form):
    def solve(y):
        writer = Writer(int(1e9 * y["k"]) if y["k"] != first.setdefault("k", y["k"]) else 0)
        array = writer.array([y["k"], y["q"]], is_plain=form == "frame" or y["k"] == first["k"])
        return array if form == "array" else writer.shuffled(array.to_pandas())

    first = {}
    check(hv.recover(hv.Model(solve, LAWS), samples=12, comm=comm))
    moving = hv.Model(lambda y: pd.DataFrame({"time": [0, y["k"]], "T": y["q"]}), LAWS)
    with pytest.raises(hv.InputError, match=r"its time .* same labels in every sample"):
        hv.recover(moving, samples=12, comm=comm)


def test_a_simulators_files(here):
    levels = hv.Choice([1, 1.5, 2])
    for k in (1, 1.5, 2):
        for q in (1, 1.5, 2):
            Writer(int(10 * k + 2 * q)).rows([k, q]).to_csv(f"{k:.1f} {q:.1f}.csv", index=False)
    words = ["cp", str(here / "{{ '%.1f %.1f' % (k, q) }}.csv"), "out.csv"]
    s = hv.recover(hv.Simulator(words, {"k": levels, "q": levels}, {"head": "out.csv"}), samples=40)
    readings = Writer(1).rows([1.5, 2]).rename(columns=lambda name: name.lower())
    posterior = hv.calibrate(s, readings, noise_std=0.01, draws=400)
    assert posterior.draws.mean(axis=0) == pytest.approx([1.5, 2])


@pytest.fixture(scope="module")
def fitted():
    return hv.fit(*as_source("array", Writer(0)), **SETTINGS)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["long", "wide", "named", "array", "file", "series"])
def test_readings(here, fitted, form, seed):
    writer, truth = Writer(seed), np.array([1.3, 1.8])
    plain, array = writer.rows(truth, is_plain=True), writer.array(truth)
    wide = plain.pivot(index="time (h)", columns="well", values="head (m)")
    array.to_netcdf("readings.nc")
    readings = {
        "long": writer.rows(truth).rename(
            columns=lambda name: name.lower().replace("head", "value")
        ),
        "wide": writer.shuffled(wide).rename(columns=writer.case),
        "named": writer.shuffled(plain.set_axis(["obsnme", "t (h)", "obsval"], axis=1)),
        "array": {"u": array},
        "file": "readings.nc:head",
        "series": writer.shuffled(wide.T)[48.0].rename("value").to_frame().assign(time=48),
    }[form]
    posterior = hv.calibrate(fitted, readings, noise_std=1e-3, draws=400)
    assert posterior.draws.mean(axis=0) == pytest.approx(truth, abs=2e-3)
