"""The same study gives the same answer from every format, each written by its own library."""

import gzip
import json
import pickle
import re
import struct
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import hvrecovery as hv
from hvrecovery.data import source
from hvrecovery.files import lazy_arrays, netcdf
from studies import COUNT, IDS, ORDER, POINTS, C, T, Y, check, curves, fit, left_out

pytestmark = pytest.mark.filterwarnings("error:(?!1 of the 16 runs):hvrecovery.AccuracyWarning")

WIDE = POINTS.join(pd.DataFrame(C, IDS, [f"c{j}" for j in range(5)])).iloc[ORDER]
DATASET = POINTS.to_xarray().assign(c=xr.DataArray(C, {"case": IDS, "time": T})).isel(case=ORDER)
RECORDS = [{"case": IDS[k], "in": {"k": Y[k, 0], "q": Y[k, 1]}, "c": list(C[k])} for k in ORDER]
ARRAYS = {"k": Y[:, 0], "q": Y[:, 1], "time": T, "c": C}


def in_hdf5(path):
    with h5py.File(path, "w") as file:
        for name, values in ARRAYS.items():
            file[f"study/{name}"] = values[ORDER] if name != "time" else values
        file["case"] = [IDS[k] for k in ORDER]


def with_a_title(path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        pd.DataFrame([["notes"]]).to_excel(writer, sheet_name="About", header=False, index=False)
        WIDE.to_excel(writer, sheet_name="Runs", startrow=2, startcol=1)
        writer.sheets["Runs"]["B1"] = "The study"


STUDIES = {
    "csv": WIDE.to_csv,
    "lists.csv": lambda path: WIDE[["k", "q"]].assign(c=C[ORDER].tolist()).to_csv(path),
    "xlsx": with_a_title,
    "3.nc": lambda path: DATASET.to_netcdf(path, engine="scipy"),
    "4.nc": lambda path: DATASET.transpose().to_netcdf(path, engine="h5netcdf"),
    "group.nc": lambda path: DATASET.to_netcdf(path, engine="h5netcdf", group="a/b"),
    "records.json": lambda path: Path(path).write_text(json.dumps({"v": 2, "runs": RECORDS})),
    "jsonl": lambda path: Path(path).write_text("\n".join(map(json.dumps, RECORDS)), "utf-16"),
    "arrays.json": lambda path: Path(path).write_text(
        json.dumps(ARRAYS, default=np.ndarray.tolist)
    ),
    **{
        f"{orient}.json": lambda path, orient=orient: WIDE.to_json(
            path, orient=orient, double_precision=15
        )
        for orient in ("columns", "index", "split", "table")
    },
    "h5": in_hdf5,
    "npz": lambda path: np.savez(path, **ARRAYS),
    "mat": lambda path: scipy.io.savemat(path, {**ARRAYS, "note": "text"}, do_compression=True),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_one_file_holds_the_study(here, kind):
    path = f"study.{kind}"
    STUDIES[kind](path)
    s = fit(path, path)
    check(s)
    assert list(s.outputs) == ["c"]
    assert set(left_out(s)) <= {
        "v",
        "note",
        "schema/fields",
        "schema/primaryKey",
        "schema/pandas_version",
    }
    check(fit("p.csv", path, outputs="c"))


def probes(name, c):
    lines = ["# Probe 0 (0.1 0 0)", "#  Probe  0", "#  Time"]
    Path(name).write_text("\n".join(lines + [f"{t}\t{x}" for t, x in zip(T, c, strict=True)]))


def comsol(name, c):
    header = "% Model: bar.mph\n% Dimension: 1\n" + "% x".ljust(26) + "c (mol/m^3)"
    np.savetxt(name, np.c_[T, c], header=header, comments="")


RUNS = {
    "xlsx": lambda name, c: pd.DataFrame({"time": T, "c": c}).to_excel(name, index=False),
    "nc": lambda name, c: xr.Dataset({"c": ("time", c)}, {"time": T}).to_netcdf(
        name, engine="scipy"
    ),
    "json": lambda name, c: Path(name).write_text(json.dumps({"time": list(T), "c": list(c)})),
    "rows.json": lambda name, c: pd.DataFrame({"t": T, "c": c}).to_json(name, orient="records"),
    "npz": lambda name, c: np.savez(name, t=T, c=c),
    "txt": comsol,
    "p": probes,
}


@pytest.mark.parametrize("kind", RUNS)
def test_a_file_for_each_run(here, kind):
    for name, c in zip(IDS, C, strict=True):
        RUNS[kind](f"{name}.{kind}", c)
    s = fit("p.csv", f"run{{id}}.{kind}")
    check(s, T[:, None] if kind == "p" else T)
    assert [list(values) for values in s.axes.values()] == [list(T)]
    assert not left_out(s)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("is_large", [False, True])
def test_packed_and_filled_netcdf(here, monkeypatch, engine, is_large):
    if is_large:
        monkeypatch.setattr(netcdf, "SMALL", 2 * COUNT)
        monkeypatch.setattr(source, "BLOCK", 15)
    gappy = DATASET.copy(deep=True)
    gappy["c"][2, 1] = np.nan
    packing = {"dtype": "i2", "scale_factor": 2e-4, "add_offset": 5.0, "_FillValue": -9}
    gappy.transpose().to_netcdf("c.nc", engine=engine, encoding={"c": packing})
    with pytest.raises(hv.InputError, match="the value is missing"):
        fit("p.csv", "c.nc:c")
    s = fit("p.csv", "c.nc:c", drop_failed=True, eta=None)
    check(s, tolerance=1e-3)
    assert s.info["dropped"] == [ORDER[2]]
    assert left_out(s) == ["k", "q"]
    assert hv.read_array("c.nc:c", finite=False).T[0] == pytest.approx(C[ORDER[0]], abs=2e-4)


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    ("kind", "lacking", "about"),
    [
        ("f8", 0, {"valid_range": [1.0, 99.0]}),
        ("f8", 100, {"valid_max": 99.0}),
        ("f4", netCDF4.default_fillvals["f4"], {}),
        ("i2", netCDF4.default_fillvals["i2"], {"scale_factor": 5e-4}),
    ],
)
def test_netcdfs_own_conventions(here, version, kind, lacking, about):
    for k, name in enumerate(IDS):
        with netCDF4.Dataset(f"{name}.nc", "w", format=version) as file:
            file.set_auto_maskandscale(False)
            dimensions = ("cell", "layer")[:: (-1) ** k]
            for dimension in dimensions:
                file.createDimension(dimension, 6)
            stored = np.tile(np.r_[C[k] / about.get("scale_factor", 1), lacking], (6, 1))
            array = file.createVariable("c", kind, dimensions)
            array[:] = stored if k % 2 else stored.T
            array.setncatts(about)
            file.createVariable("flux", "f8", ("cell",))[:] = Y[k, 0]
    with pytest.warns(hv.AccuracyWarning, match="6 of the 36 values of c are missing"):
        s = fit("p.csv", "run{id}.nc", eta=None)
    assert s["c"].mean()[:, 3] == pytest.approx([*1.5 + 3 * T, np.nan], 1e-3, nan_ok=True)
    if about.keys() & {"valid_range", "valid_max"}:
        opened = [xr.load_dataset(f"{name}.nc")["c"] for name in IDS]
        with pytest.warns(hv.AccuracyWarning, match="6 of the 36"):
            assert np.array_equal(np.isnan(fit(Y, opened).mean()), np.isnan(s["c"].mean()))


def test_a_truncated_netcdf_file_is_refused(here):
    Path("c.nc").write_bytes(
        bytes(DATASET[["c"]].drop_vars(["case", "time"]).to_netcdf(engine="scipy"))[:-8]
    )
    with pytest.raises(hv.InputError, match="truncated"):
        hv.read_array("c.nc")


def workbook(rows, edit=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("book.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(*edit, old.read(name)) if edit else old.read(name))
    return "book.xlsx"


def test_a_workbooks_cells_are_no_comments(here):
    rows = [["# well", "head"], ["#3", 1], ["a # b", 2], ["% 5", 3], ["!", 4]]
    assert hv.read_array(workbook(rows)).tolist() == [[1], [2], [3], [4]]


@pytest.mark.parametrize(
    ("cell", "saved", "message"),
    [
        ("=2*A3", None, "AB3 .* never calculated"),
        ("=2*A3", b"0", "AB3 .* never calculated"),
        ("#DIV/0!", None, "AB3 .* the error #DIV/0!"),
        ("=2*A3", b"4", None),
    ],
)
def test_a_workbooks_faulty_cells(here, cell, saved, message):
    rows = [["k", *[None] * 26, "y"], [1, *[None] * 26, 2], [2, *[None] * 26, cell]]
    path = workbook(rows, saved and (rb"</f><v\s*(/>|></v>)", b"</f><v>%s</v>" % saved))
    if message is None:
        assert hv.read_array(path).tolist() == [[1, 2], [2, 4]]
    else:
        with pytest.raises(hv.InputError, match=message):
            hv.read_array(path)


def test_a_readers_warning_reaches_the_user(here):
    with h5py.File("c.h5", "w") as file:
        file["c"] = C
        file["c"].attrs.update({"_FillValue": -1.0, "valid_min": "low"})
    with pytest.warns(hv.AccuracyWarning, match="reader of c.h5 says.*valid_min"):
        check(fit(Y, "c.h5"))


def test_one_large_file_with_points_results_and_weights(here, monkeypatch):
    monkeypatch.setattr(lazy_arrays, "LARGE", 0)
    with h5py.File("s.h5", "w") as file:
        file.update(points=Y, results=C, weights=1 + T, others=Y / 2 + 0.75)
        file["truth"] = curves(T, Y / 2 + 0.75)
    s = fit("s.h5:points", "s.h5:results", gram="s.h5:weights", test=("s.h5:others", "s.h5:truth"))
    check(s)
    assert s.norm(np.ones(5)) ** 2 == pytest.approx(np.sum(1 + T))
    assert not left_out(s)


def test_matlab_with_an_object(here):
    """A string, table or date is an opaque array: flags, three names, and a matrix of its own."""

    def part(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    inner = part(6, struct.pack("<II", 13, 0)) + part(5, struct.pack("<ii", 1, 1))
    inner += part(1, b"") + part(6, struct.pack("<I", 0xDD000000))
    names = b"".join(part(1, name) for name in (b"title", b"MCOS", b"string"))
    opaque = part(14, part(6, struct.pack("<II", 17, 0)) + names + part(14, inner))
    scipy.io.savemat("c.mat", {"c": C})
    plain = Path("c.mat").read_bytes()
    Path("c.mat").write_bytes(plain[:128] + opaque + plain[128:])
    assert hv.read_array("c.mat") == pytest.approx(C)
    s = fit(Y, "c.mat")
    check(s["u"])
    assert left_out(s) == ["title"]


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("%eval_id interface", "{} NO_ID"),
        ("%mcmc_id interface", "{} 7"),
        ("%eval_id interface1 interface2", "{} LF_1 HF_2"),
        ("%sample_id", "{}"),
        ("%interface", "NO_ID"),
    ],
)
def test_dakotas_tables(here, header, start):
    rows = [f"{start.format(k + 1)} {Y[k, 0]} {Y[k, 1]} {C[k, 4]}" for k in range(COUNT)]
    Path("d.dat").write_text("\n".join([f"{header} k q response_fn_1", *rows]))
    s = fit("d.dat", "d.dat")
    check(s, 2)
    assert list(s.outputs) == ["response_fn_1"]


@pytest.mark.parametrize(
    ("header", "row", "shapes"),
    [
        ("Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time", "({0} 0 0) (0 {0} 0)", {"u": [5, 2, 3]}),
        (
            "Time forces(pressure viscous) moment(pressure viscous)",
            "(({0} 0 0) (0 {0} 0)) ((0 0 {0}) ({0} {0} 0))",
            {f"{a}_{b}": [5, 3] for a in ("forces", "moment") for b in ("pressure", "viscous")},
        ),
        (
            "Time\t(total_x total_y total_z)",
            "({0} {0} {0})",
            {f"total_{x}": [5] for x in "xyz"},
        ),
    ],
)
def test_openfoams_brackets(here, header, row, shapes):
    for name, c in zip(IDS, C, strict=True):
        rows = [f"{t}\t{row.format(x)}" for t, x in zip(T, c, strict=True)]
        Path(f"{name}.dat").write_text("\n".join([f"# {header}", *rows]))
    s = fit("p.csv", "run{id}.dat")
    assert s.info["read"]["outputs"] == shapes
    assert s.mean().reshape(5, -1)[:, 0] == pytest.approx(1.5 + 3 * s.axes["Time"])
    Path("run3.dat").write_text(Path("run3.dat").read_text()[:-4])
    with pytest.raises(hv.InputError, match=r"run3\.dat.*line"):
        fit("p.csv", "run{id}.dat")


@pytest.mark.parametrize("gap", [" ", "   ", ","])
def test_comsols_times_are_an_axis(here, gap):
    names = gap.join(["X", "Y", *(f"c (mol/m^3) @ t={t:g}" for t in T)])
    for k, name in enumerate(IDS):
        rows = np.c_[[0.0, 0.5, 0.5], [0.5, 0.5, 1], curves(np.outer([1, 2, 3], T))[k]]
        header = f"% Model: a.mph\n% Nodes: 3\n% {names}"
        np.savetxt(f"{name}.txt", np.roll(rows, k, 0), delimiter=gap, header=header, comments="")
    s = fit("p.csv", "run{id}.txt")
    check(s["c"], np.outer([1, 2, 3], T))
    assert list(s.axes) == ["X", "Y", "t"]
    check(fit("p.csv", "run{id}.txt", time=0.5), [0.5, 1, 1.5])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (gzip.compress(b"1 2", mtime=0), "gzip.*gunzip"),
        (pickle.dumps(C), "a pickle"),
        (b"PAR1\0\0", "Parquet.*CSV"),
        (b"CDF\x05\0\0", "CDF-5.*nccopy"),
        (b'{"a": [1.5, "oops"]}', "declare it with --missing"),
        (b'{"a": 1, "a": 2}', "'a' twice"),
    ],
)
def test_what_cannot_be_read_is_named(here, contents, message):
    Path("c.data").write_bytes(contents)
    with pytest.raises(hv.InputError, match=message):
        fit("p.csv", "c.data")


def test_a_workbook_with_several_sheets(here):
    with pd.ExcelWriter("s.xlsx") as writer:
        POINTS.to_excel(writer, sheet_name="points")
        WIDE.drop(columns=["k", "q"]).to_excel(writer, sheet_name="results")
    with pytest.raises(hv.InputError, match=r"several sheets.*points, results"):
        fit("s.xlsx", "s.xlsx")
    s = fit("s.xlsx:points", "s.xlsx:results")
    check(s)
    assert not left_out(s)


def test_runs_that_count_from_other_days_are_not_paired_unasked(here):
    for k, name in enumerate(IDS):
        time = "time", T, {"units": f"days since 2020-01-{1 + k:02}"}
        xr.Dataset({"c": ("time", C[k])}, {"time": time}).to_netcdf(f"{name}.nc", engine="scipy")
    with pytest.raises(hv.InputError, match="no range of time in common"):
        fit("p.csv", "run{id}.nc", interpolate=True)
    check(fit("p.csv", "run{id}.nc", axes=()))


def test_a_group_for_each_run_and_matlabs_rows(here):
    with h5py.File("c.h5", "w") as file:
        for name, c in zip(IDS, C, strict=True):
            file.update({f"runs/{name}/t": T, f"runs/{name}/c": c})
    check(fit("p.csv", "c.h5"))
    scipy.io.savemat("c.mat", {"c": C, "last": C[:, 4]})
    check(fit(Y, "c.mat")["last"], [2])


def test_a_sweep_without_ids_and_coordinates_by_other_names(here):
    rows = [(*Y[k], t, c) for k in ORDER for t, c in zip(T, C[k], strict=True)]
    pd.DataFrame(rows, columns=["k", "q", "TIME_DAYS", "c"]).to_csv("all.csv", index=False)
    check(fit("all.csv", "all.csv"))
    for name, c in zip(IDS, C, strict=True):
        columns = {"Node Number": range(5), "X Location (mm)": T, "thickness": 0.5, "c": c}
        pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
    s = fit("p.csv", "run{id}.csv")
    check(s)
    assert list(s.outputs) == ["c", "thickness"]
