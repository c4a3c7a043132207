"""Past the 2 GiB that one of MPI's messages holds. It takes 10 GB."""

from cluster.tools import WITH_STACK, run

SAVE = """
import numpy as np
from scipy import sparse
import hvrecovery as hv
from hvrecovery.hilbert.inner import SparseGram
from hvrecovery.hilbert.space import Space
from hvrecovery.parallel.layout import Layout

n = 13_600
layout = Layout(hv.world(), np.array([0, 1, n]))
columns = np.tile(np.arange(n, dtype=np.int32), layout.size)
starts = n * np.arange(layout.size + 1, dtype=np.int32)
rows = sparse.csr_array((np.ones(len(columns)), columns, starts))
assert layout.size == 1 or rows.data.nbytes + rows.indices.nbytes > 2**31

basis = hv.Basis(hv.Inputs.of([hv.Uniform(0, 1)]), hv.total_degree(1, 0))
ones = np.ones((1, layout.size))
space = Space(SparseGram(layout, rows), (n,))
hv.Surrogate(basis, np.ones((1, 1)), ones / n, ones[0], space).save("large.h5")
"""
LOAD = """
import hvrecovery as hv
assert hv.load("large.h5").space.inner.rows().data.sum() == 13_600**2
"""


def test_a_gram_matrix_of_over_two_gigabytes_is_saved(tmp_path):
    run(WITH_STACK, "mpirun", "-n", 2, "python", "-c", SAVE, cwd=tmp_path)
    run(WITH_STACK, "python", "-c", LOAD, cwd=tmp_path)
    (tmp_path / "large.h5").unlink()
