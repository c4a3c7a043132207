"""A damaged file gives a result or an InputError, and nothing else.

HVRECOVERY_FUZZ_ROUNDS sets the number of damaged copies of each sample, for a longer search.
"""

import json
import os
import random
import re
import shutil

import meshio
import numpy as np
import pytest
import xarray as xr
from scipy import sparse

import hvrecovery as hv
from hvrecovery.design.encoding import load_encoding, save_encoding
from hvrecovery.files.networks import read_links, read_paths
from hvrecovery.inputs.designs import design_points
from hvrecovery.report.labelled import value_names
from support import editing

pytestmark = pytest.mark.filterwarnings("ignore")

ROUNDS = int(os.environ.get("HVRECOVERY_FUZZ_ROUNDS", "40"))
WORDS = [
    *b"0 -1 1e999 nan inf 99999999999 1e-320 1,5 1j x true [] {} [[1]] # = , ; | ( [".split(),
    *[b"", b" ", b"\n", b"\r", b"\t", b"\0", b"\xff", b'"', b"'", b"\\", b'\nsep="\n'],
    *["²".encode(), "٣".encode(), b"9" * 5000, b"[" * 2000],
]
Y = np.random.default_rng(0).random((12, 2))
SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
U = 1 + Y @ SQUARE[:, :2].T
QUICK = {"inputs": [hv.Uniform(0, 1)] * 2, "solver": "nisp", "order": 1, "check": False}
TEXTS = {
    "comma.csv": 'Title\nid,a,"b c"\n,[m],[s]\n1,0.5,2e3\n2,1.5,-4\n3,2.5,7\n',
    "semicolon.csv": "sep=;\nname;x;y\r\np;1,5;2\r\nq;3;1.234,5\r\n",
    "dakota.dat": "%eval_id interface a b\n1 NO_ID 1.0D-3 2\n2 NO_ID 3 4\n",
    "bare.txt": "1.5\n2\n",
    "links.txt": 'source,target,km\na,b,1\nb,"c d",2\n',
    "paths.txt": 'path,hop1,hop2,hop3\np,1,2.0,nan\nq,2,1,"c d"\n',
    "laws.toml": """[inputs]
a = { law = "lognormal", mean = 2, std = 1 }
b = { law = "normal", mean = 3, std = 1, lower = 0 }
c = { law = "uniform", lower = 0, upper = 1, size = 2 }
d = [{ law = "gamma", shape = 2 }, { law = "scipy.triang", c = 0.3 }]
[groups]
g = ["a", "c"]
[correlation]
pairs = [["a", "b", 0.5]]
""",
}


def damaged(data, chance):
    """With a few words or bytes replaced, put in or cut out."""
    for _ in range(chance.choice([1, 1, 2, 4])):
        start, stop = chance.choice([m.span() for m in re.finditer(rb"(?s)[\w.]+|.|$", data)])
        byte = bytes([chance.randrange(256)])
        data = chance.choice(
            [
                *[data[:start] + chance.choice(WORDS) + data[stop:]] * 4,
                *[data[:start] + byte + data[start + 1 :]] * 3,
                data[:start] + chance.choice(WORDS) + data[start:],
                data[:start] + data[start + chance.randrange(40) :],
                data[:start],
            ]
        )
    return data


def mesh(**fields):
    return meshio.Mesh(SQUARE, [("triangle", [[0, 1, 2], [0, 2, 3]])], point_data=fields)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    for suffix in ("npy", "npz", "h5", "mat", "mtx"):
        hv.write_array(folder / f"dense.{suffix}", U)
        hv.write_array(folder / f"sparse.{suffix}", sparse.eye_array(4, format="csr"))
    for suffix in ("csv", "npz"):
        save_encoding(folder / f"encoding.{suffix}", hv.encode((2, 2), 3), (2, 2))
    rows, ids = np.hstack([Y, U]).round(2), list(map(str, range(len(Y))))
    hv.write_array(folder / "both.csv", rows, names="y0 y1 h1 h2 h3 q".split(), ids=ids)
    mesh().write(folder / "mesh.vtu", binary=False)
    mesh().write(folder / "mesh.msh", file_format="gmsh22", binary=False)
    for k, values in enumerate(U):
        mesh(u=values).write(folder / f"run{k}.vtu", binary=False)
        hv.write_array(folder / f"run{k}.csv", values, names=["u"])
    study = xr.Dataset({"y0": ("run", Y[:, 0]), "y1": ("run", Y[:, 1]), "h": (("run", "t"), U)})
    study = study.round(2).assign_coords(run=range(len(Y)), t=[0.0, 1, 2, 4])
    study.to_netcdf(folder / "both.nc", engine="scipy")
    study.to_dataframe().to_csv(folder / "long.csv")
    frame = study[["y0", "y1"]].to_dataframe().assign(h=U.round(2).tolist())
    frame.to_csv(folder / "lists.csv")
    frame.to_json(folder / "both.json", orient="records")
    frame.to_excel(folder / "both.xlsx")
    for k, values in enumerate(U.round(2)):
        rows = "".join(f"{t} ({x} 1 0) (0 {x} 2)\n" for t, x in enumerate(values))
        (folder / f"run{k}.U").write_text(f"# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time\n{rows}")
        rows = "".join(f"{x} 0.5 {u} {2 * u}\n" for x, u in enumerate(values / 2, 5))
        (folder / f"run{k}.txt").write_text(f"% X  Y  T (K) @ t=0  T (K) @ t=1\n{rows}")
        rows = "".join(f"{tag} {x}\n" for tag, x in enumerate(values, 1))
        data = f'$NodeData\n1\n"u"\n1\n0.5\n3\n0\n1\n4\n{rows}$EndNodeData\n'
        (folder / f"run{k}.msh").write_text((folder / "mesh.msh").read_text() + data)
    s = hv.fit(Y, U, mesh=folder / "mesh.vtu", mask=[0, 0, 1, 0], **QUICK)
    s.save(folder / "surrogate.h5")
    return folder


def array(path):
    values = hv.read_array(path)
    assert values.size or sparse.issparse(values)
    assert np.isfinite(values.data if sparse.issparse(values) else values).all()


def laws(path):
    assert np.isfinite(design_points(hv.read_inputs(path), 3)).all()


def fit(snapshots=U, **options):
    s = hv.fit(Y, snapshots, **QUICK, **options)
    assert np.isfinite(s.norm(s.mean()))
    assert s.geometry is None or s.geometry.cells.min() >= 0


def surrogate(path):
    for s in hv.load(path).outputs.values():
        fields = s.record(probabilities=[], thresholds=[], all_sobol_fields=True).arrays
        assert len(value_names(s)) == fields["mean"].size == s(Y[0]).size
        assert np.isfinite([s.norm(fields["std"]), s.error_vs_std or 0]).all()


READERS = {
    **dict.fromkeys(["comma.csv", "semicolon.csv", "dakota.dat", "bare.txt"], array),
    **{f"dense.{suffix}": array for suffix in ("npy", "npz", "h5", "mat", "mtx")},
    **{f"sparse.{suffix}": array for suffix in ("npz", "mat", "mtx")},
    **dict.fromkeys(["encoding.csv", "encoding.npz"], load_encoding),
    **dict.fromkeys(["mesh.vtu", "mesh.msh"], lambda path: fit(mesh=path)),
    **{
        f"run{k}.{s}": lambda p: fit(p.with_stem("run{id}"))
        for k in (0, 5)
        for s in ("csv", "vtu", "U", "txt", "msh")
    },
    **dict.fromkeys(
        ["both.csv", "both.nc", "both.json", "both.xlsx", "long.csv", "lists.csv"],
        lambda path: hv.fit(path, path, **QUICK),
    ),
    "links.txt": lambda path: hv.Network(read_links(path)),
    "paths.txt": lambda path: read_paths(path, {"1", "2", "c d"}),
    "laws.toml": laws,
    "surrogate.h5": surrogate,
}


def is_refused(read, path):
    try:
        read(path)
    except hv.InputError:
        return True
    return False


@pytest.mark.parametrize("name", READERS)
def test_damaged_bytes(samples, tmp_path, name):
    path = shutil.copytree(samples, tmp_path / "copy") / name
    whole, refusals = path.read_bytes(), 0
    READERS[name](path)
    for seed in range(ROUNDS):
        path.write_bytes(damaged(whole, random.Random(seed)))
        refusals += is_refused(READERS[name], path)
    assert refusals


def test_no_flipped_bit_of_a_surrogate_goes_unnoticed(samples, tmp_path):
    whole, path = (samples / "surrogate.h5").read_bytes(), tmp_path / "surrogate.h5"
    chance = random.Random(0)
    for place in [*range(0, 600, 7), *chance.sample(range(len(whole)), 400)]:
        flipped = whole[place] ^ 1 << chance.randrange(8)
        path.write_bytes(whole[:place] + bytes([flipped]) + whole[place + 1 :])
        with pytest.raises(hv.InputError, match="damaged"):
            hv.load(path)


def changed(value, chance):
    """JSON data or an array, with one part of another kind, size or value."""
    if isinstance(value, np.ndarray):
        wrong = [-1, 10**6] if value.dtype.kind in "iu" else [np.nan]
        forms = value[1:], value[None], value.ravel(), value + 0.5, np.array(3), value.astype("S")
        return chance.choice([*forms, np.where(value == value.max(), chance.choice(wrong), value)])
    if isinstance(value, dict | list) and value and chance.random() < 0.8:
        key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = changed(value[key], chance)
        if chance.random() < 0.2:
            del value[key]
        return value
    return chance.choice([None, "x", -1, 7, 10**12, 0.5, [], {}, [[0, 9, 2]], True])


def rewrite_a_part(path, chance):
    with editing(path) as file:
        names = []
        file.visit(lambda name: names.append(name) if hasattr(file[name], "dtype") else None)
        name = chance.choice([*names, *["inputs", "outputs/0/description"] * 4])
        value = file.pop(name)[()]
        if isinstance(value, bytes):
            file[name] = json.dumps(changed(json.loads(value), chance))
        elif chance.random() < 0.9 and (value := changed(value, chance)) is not None:
            file[name] = value


def test_a_surrogate_whose_parts_do_not_fit(samples, tmp_path):
    path, refusals = tmp_path / "surrogate.h5", 0
    for seed in range(3 * ROUNDS):
        shutil.copy(samples / "surrogate.h5", path)
        rewrite_a_part(path, random.Random(seed))
        refusals += is_refused(surrogate, path)
    assert refusals > ROUNDS
