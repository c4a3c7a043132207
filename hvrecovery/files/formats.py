"""Tell a file's format from its first bytes. One that is not read is named, with a remedy."""

import re
from codecs import BOM_UTF8
from enum import Enum, auto
from pathlib import Path

from ..errors import InputError

HDF5 = b"\x89HDF\r\n\x1a\n"
HEAD = 4104  # bytes, which hold HDF5's signature after a user block of any usual size

_WITH_PANDAS = "save it as CSV, or give hv.fit the frame that pandas.{} makes of it"
_EXPORT = "export the results as CSV or VTK"
FOREIGN = {  # by their signatures
    rb"PAR1": ("a Parquet file", _WITH_PANDAS.format("read_parquet")),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", _WITH_PANDAS.format("read_feather")),
    rb"SQLite format 3\0": ("an SQLite database", _WITH_PANDAS.format("read_sql")),
    rb"\x80[\x02-\x05]": ("a pickle, which could run any code", "save its arrays by numpy.savez"),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": ("R's own data", "save it with write.csv"),
    rb"\x1f\x8b": ("compressed by gzip", "unpack it with gunzip"),
    rb"BZh\d1AY": ("compressed by bzip2", "unpack it with bunzip2"),
    rb"\xfd7zXZ\0": ("compressed by xz", "unpack it with unxz"),
    rb"\x28\xb5\x2f\xfd": ("compressed by zstd", "unpack it with unzstd"),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": ("an archive", "unpack it"),
    rb"CDF\x05": ("NetCDF's format CDF-5", "convert it with nccopy -k nc4"),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it with h4toh5"),
    rb"GRIB.{3}[\x01\x02]": ("a GRIB file", "convert it with grib_to_netcdf"),
    rb"II\*\0|MM\0\*": ("a TIFF image", "convert it with gdal_translate -of netCDF"),
    rb"#!TDV|#!SZPLT": ("a binary Tecplot file", _EXPORT),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a document or a picture", "give the numbers as a table"),
}
FOREIGN_SUFFIXES = {
    ".odb": "an Abaqus output database",
    ".rst": "an ANSYS result file",
    ".rth": "an ANSYS result file",
    ".op2": "a Nastran result file",
    ".mph": "a COMSOL model",
    ".cgns": "a CGNS file",
    ".hds": "a MODFLOW head file",
}


class Format(Enum):
    TEXT = auto()
    JSON = auto()
    WORKBOOK = auto()
    NPY = auto()
    NPZ = auto()
    HDF5 = auto()
    NETCDF = auto()
    MATLAB = auto()
    MATRIX_MARKET = auto()


def format_of(path: Path) -> Format:
    """The format of a file, whatever its suffix."""
    with open(path, "rb") as file:
        head = file.read(HEAD)
    if head.startswith(b"\x93NUMPY"):
        return Format.NPY
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return Format.WORKBOOK
    if any(head.startswith(HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
        return Format.NETCDF if _is_netcdf_4(path) else Format.HDF5
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return Format.NETCDF
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return Format.MATLAB
    if b"\0" in head and (kind := FOREIGN_SUFFIXES.get(path.suffix.lower())):
        raise InputError(f"it is {kind}; {_EXPORT}.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Format.WORKBOOK if _is_workbook(path) else Format.NPZ
    for signature, (kind, remedy) in FOREIGN.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"it is {kind}; {remedy}.")
    if head.removeprefix(BOM_UTF8).lower().startswith(b"%%matrixmarket"):
        return Format.MATRIX_MARKET
    letters = head.translate(None, b"\0\xef\xbb\xbf\xfe\xff")  # the same in any Unicode encoding
    return Format.JSON if _starts_json(letters, path) else Format.TEXT


def _starts_json(head: bytes, path: Path) -> bool:
    if path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        return bool(re.match(rb"\s*[\[{]", head))
    return bool(re.match(rb'\s*(?:\[\s*)?\{\s*"', head))


def _is_workbook(path: Path) -> bool:
    import zipfile

    with zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def _is_netcdf_4(path: Path) -> bool:
    """Whether some array of an HDF5 file follows NetCDF's conventions."""
    import h5py

    marks = {"DIMENSION_LIST", "_FillValue", "missing_value", "scale_factor", "add_offset"}
    with h5py.File(path, "r", locking=False) as file:
        return bool(file.visititems(lambda _, item: bool(marks & item.attrs.keys()) or None))
