import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from hvrecovery import InputError, read_table
from hvrecovery.files.arrays import SUFFIXES, check_output, read_array, write_array

TRUTH = [[1.5, -2, 0.003], [4, 5.25, 6000]]
FORMS = [
    "1.5,-2,0.003\n4,5.25,6000",
    "a,b,c\r\n1.5, -2, 3e-3\r\n4, 5.25, 6000\r\n\r\n",
    "Größe;b;c\r1,5;-2;0,003\r4;5,25;6.000,0\r",
    "sep=;\n1,5;-2;0,003;\n;;;\n4;5,25;6000;\n",
    "Results of 3 May 2024\n\n  1.5D0  -2.  3.0d-3\n# halfway\n  4  5.25  0.6+004 # last\n",
    'Title,,\n"a","b, c","d"\n[m],[s],[-]\n"1,5",-2,"0,003"\n4,"5,25",6000\n',
    "a,b,c\n-,(kg),\n1.5,-2,0.003\n4,5.25,6000",
    "a,b,c,remark\n-,-,-,\n1.5,-2,0.003,good\n4,5.25,6000,",
    "1,5 -2 0,003\n4 5,25 6000",
    'a\tb c\td\n1.5\t-2\t0.003\n4\t5.25\t"6,000.0"',
    ",0,1,2\n0,1.5,-2,0.003\n1,4,5.25,6000",
    ",a,b,c\n7,1.5,-2,0.003\n3,4,5.25,6000",
    '"a" "b" "c"\n"1" 1.5 -2 0.003\n"2" 4 5.25 6000',
    "a,b,c,experiment\n1.5,-2,0.003,0\n4,5.25,6000,1",
    "sensor,a,b,c\n0.0,1.5,-2,0.003\n1.0,4,5.25,6000",
    "a,run,b,c\n1.5,run_1,-2,0.003\n4,run_2,5.25,6000",
    "first,1.5,-2,0.003\nsecond,4,5.25,6000",
    ",,,\n,a,b,c\n,1.5,-2,0.003\n,4,5.25,6000",
    "%eval_id interface a b c\n1 NO_ID 1.5 -2 0.003\n2 NO_ID 4 5.25 6000\n",
]


def saved(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return folder / "table.csv"


@pytest.mark.parametrize("text", FORMS)
def test_tables_as_people_save_them(text, tmp_path):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
        assert read_array(saved(tmp_path, text, encoding)).tolist() == TRUTH


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x\n1,5\n2,25", [[1.5], [2.25]]),
        ("x,y\n1,5\n2,25", [[1, 5], [2, 25]]),
        ("1,05\n2,5", [[1.05], [2.5]]),
        ("1 200 300\n4 500 600", [[1, 200, 300], [4, 500, 600]]),
        ("1,200,300\n4,500,600", [[1, 200, 300], [4, 500, 600]]),
        ("1+2i,(3-1e-1j)\n−4,2j", [[1 + 2j, 3 - 0.1j], [-4, 2j]]),
        ("7", [[7]]),
        ("sensor,remark\n3,roof\n5,", [[3], [5]]),
        ("Run 3\n1.5\n2", [[1.5], [2]]),
        ("Title\nerror\n1.5\n2", [[1.5], [2]]),
        ("name,error\na,1.5\nb,2", [[1.5], [2]]),
        ("h,error,failed\n1.5,2,0\n3,4,1", [[1.5, 2, 0], [3, 4, 1]]),
        ("0.5 m,1 m\n1.5,2\n3,4", [[1.5, 2], [3, 4]]),
        ("name,x,y\na,1,1\nb,0,1", [[1, 1], [0, 1]]),
        ("x\n－１．５\n2", [[-1.5], [2]]),
    ],
)
def test_narrow_cases(text, truth, tmp_path):
    assert read_array(saved(tmp_path, text)).tolist() == truth


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("a,b\n", "line 1"),
        ("1,5\n2,5", "two numbers, or one"),
        ("1,234;5\n6;7", "decimals or thousands"),
        ("1,5;2.5\n3;4", "decimal mark"),
        ("0,.5,.1\n1,.2,.3\n2,.4,.6", "index or data"),
        ("0,1,2\n.1,.2,.3", "header or data"),
        ("1,2,3\n4,5\n6,7,8", "line 2 has 2 columns"),
        ("4,5\n1,2,3\n6,7,8", "line 1 has 2 columns"),
        ("1,x,3\n4,5,6", "'x' in line 1, column 2"),
        ("x,2,3\n4,5,6", "'x' in line 1, column 1"),
        ("1,2,3\n#DIV/0!,5,6\n7,8,9", "line 2, column 1"),
        ("a,b,c\n\n1,,3\n4,5,6", r"line 3, column 2 \('b'\) is missing"),
        ("a,b,c\n1.5,2,\n4,5,", r"column 3 \('c'\) is missing"),
        ("x\n#DIV/0!\n2", "line 2, column 1"),
        ("a,b\n(2.5),1\n(4),3", "line 2, column 1 is not a number"),
        ("a,b\n1.5,2 or so\n3,4-", "is not a number"),
        ("NA,NA,NA\n4,5,6", "line 1, column 1 is missing"),
        ("1,2,x\n3,4,y", "'x' in line 1"),
        ("a,1,2\nb,3,4\nTotal,4,6", "sums up"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_array(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("sensor\nabout 1", "4"),
        ("about 0.1", "0.2"),
        ("weight\n<0.01", "0.2"),
        ("0.1*", "0.2"),
        ("about 1.5\t2\t3", "4\t5\t6"),
        ("a b c\n1.5 2 3 ?!", "4 5 6"),
        ("a,b,c\nfailed,failed,failed", "4,5,6"),
        ("a,b,c\ncrashed", "4,5,6"),
        ("id,a,b\n0,1 m,2 m", "1,5,6"),
        ("run,a\nfirst,Error", "next,5.5"),
        ("****** ****** 3.0", "4 5 6"),
        ("a,b,c\n1.#INF,-nan(ind),-1.#IND", "4,5,6"),
    ],
)
def test_a_damaged_first_row_is_neither_a_title_nor_a_header(top, row, tmp_path):
    with pytest.raises(InputError, match=rf"line {len(top.splitlines())}\b"):
        read_array(saved(tmp_path, "\n".join([top, row, row, row])))


def test_columns_by_name(tmp_path):
    table = read_table(saved(tmp_path, "# by hand\n" + FORMS[-1]))
    assert (table.names, table.index) == (("a", "b", "c"), ("1", "2"))
    assert table.select(["c", "a"]).tolist() == [[0.003, 1.5], [6000, 4]]
    assert table.place(1, 0) == "line 4, column 3 ('a')"
    with pytest.raises(InputError, match="its columns are a, b, c"):
        table.select(["d"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trips_are_exact(suffix, tmp_path):
    rng = np.random.default_rng(0)
    real = rng.normal(size=(4, 3)) * 10.0 ** rng.integers(-200, 200, (4, 3))
    for array in (real, real + 1j * real[::-1], np.eye(2, dtype=int), sparse.csr_array(real)):
        write_array(tmp_path / f"a{suffix}", array)
        assert abs(read_array(tmp_path / f"a{suffix}") - array).max() == 0
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("suffix", [".csv", ".txt"])
def test_names_stay_text(suffix, tmp_path):
    names = ("#1", "=A1", "2", 'a "b", c', "$x_$")
    write_array(tmp_path / f"a{suffix}", np.ones((2, 5)), names=names)
    assert "'=A1" in (tmp_path / f"a{suffix}").read_text()
    assert read_table(tmp_path / f"a{suffix}").names == names


def test_matlab_73_is_transposed(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["z"] = np.rec.fromarrays([np.transpose(TRUTH)] * 2, names="real,imag")
        file["z"].attrs["MATLAB_class"] = np.bytes_("double")
        group = file.create_group("s")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=3)
        group.update(data=[5.0], ir=np.uint64([2]), jc=np.uint64([0, 0, 1]))
    assert np.array_equal(read_array(f"{tmp_path}/a.mat:z"), np.multiply(TRUTH, 1 + 1j))
    assert read_array(f"{tmp_path}/a.mat:s").toarray().tolist() == [[0, 0], [0, 0], [0, 5]]


def test_bad_binary_files_and_outputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("two.npz", a=[[1, np.nan]], b=np.ones((2, 3, 4)))
    np.save("pickle.npy", np.array([{}]))
    (tmp_path / "cut.npz").write_bytes((tmp_path / "two.npz").read_bytes()[:99])
    assert read_array("two.npz:b").shape == (2, 3, 4)
    for path, message in {
        "two.npz": "one of a, b",
        "two.npz:a": "row 0, column 1",
        "pickle.npy": "not of numbers",
        "cut.npz": "damaged",
        "none.csv": "No such file",
    }.items():
        with pytest.raises(InputError, match=message):
            read_array(path)
    with pytest.raises(InputError, match="would replace the input"):
        check_output(tmp_path / "two.npz", ["two.npz:b"])
    with pytest.raises(InputError, match="3 axes"):
        write_array("a.csv", np.ones((2, 2, 2)))


@pytest.mark.parametrize(
    "top",
    [
        "a,b,c\nm/s,kg m^-3,°C",
        "a,b,c\n1,-,1/s",
        "Title,,\na,b,c\nW/(m K),,%",
        "# a,b,c\n# mm,kPa,d",
        "in,in,out\na,b,c",
    ],
)
def test_a_row_of_units_is_skipped(top, tmp_path):
    table = read_table(saved(tmp_path, f"{top}\n{FORMS[0]}"))
    assert (table.names, table.values.tolist()) == (("a", "b", "c"), TRUTH)


@pytest.mark.parametrize("title", ["Three runs,,", "input,input,output", "Three runs"])
def test_names_that_look_like_units_stay_names(title, tmp_path):
    assert read_table(saved(tmp_path, f"{title}\nm,T,h\n{FORMS[0]}")).names == ("m", "T", "h")


def test_matrix_market_as_other_programs_write_it(tmp_path):
    head = "\ufeff%%MatrixMarket matrix coordinate real general\r\n% by hand, 2024\r\n2 2 2\r\n"
    found = read_array(saved(tmp_path, head + "1 1 1.5D-3\r\n2 2 -2.0+100 "))
    assert found.toarray().tolist() == [[0.0015, 0], [0, -2e100]]
    with pytest.raises(InputError, match="line 5 has ','"):
        read_array(saved(tmp_path, head + "1 1 1\n2 2 1,5"))


@pytest.mark.parametrize("compressed", [False, True])
def test_one_of_several_matlab_arrays(compressed, tmp_path):
    arrays = {"note": "text", "z": np.multiply(TRUTH, 1j), "s": sparse.csc_array(TRUTH), "n": 7}
    scipy.io.savemat(tmp_path / "a.mat", arrays, do_compression=compressed)
    for name in "zsn":
        assert abs(read_array(f"{tmp_path}/a.mat:{name}") - arrays[name]).max() == 0


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_quoted_names_keep_their_line_breaks_and_hashes(tmp_path, separator):
    names = ("flow\n# per day", "well # 2", 'a 5" pipe\n\n(m)')
    rows = [['"' + name.replace('"', '""') + '"' for name in names], ["1.5", "2", "3"], "456"]
    (tmp_path / "t.csv").write_text("\n".join(separator.join(row) for row in rows))
    table = read_table(tmp_path / "t.csv")
    assert (table.names, table.values.tolist()) == (names, [[1.5, 2, 3], [4, 5, 6]])
    assert table.lines.tolist() == [5, 6]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("names", [("a", "b"), ("T °C", "Größe"), ("µ", "é"), ("well # 2", "€")])
@pytest.mark.parametrize("rows", [1, 2, 3000])
def test_every_encoding_reads_alike(tmp_path, encoding, names, rows):
    (tmp_path / "t.csv").write_text(",".join(names) + "\n" + "-1.5e-3,2\n" * rows, encoding)
    table = read_table(tmp_path / "t.csv")
    assert (table.names, table.values.tolist()) == (names, [[-1.5e-3, 2]] * rows)
