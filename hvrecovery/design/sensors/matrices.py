"""A sensor placement problem from its forward matrix."""

from typing import Any

from scipy import sparse

from ...checks import real_array
from ...errors import InputError
from ...keywords import checks_keywords
from ...parallel.comm import SERIAL, Comm
from ...parallel.memory import require_memory
from .candidates import Chunks
from .covariances import Prior, SensorNoise
from .low_rank import COMPRESSION, from_rows
from .problem import SensorProblem


@checks_keywords
def matrix_problem(
    forward: Any,
    *,
    noise: Any = 1.0,
    prior: Any = 1.0,
    compression: float = COMPRESSION,
    comm: Comm | None = None,
) -> SensorProblem:
    """A sensor problem in which candidate k measures `forward[k] @ unknown`, plus noise.

    Parameters
    ----------
    forward : array
        n × m; or n × q × m if a candidate has q readings.
    noise
        A variance, one for each candidate, or the q × q covariance within a block.
    prior
        A variance, one for each unknown, or an m × m covariance.
    compression : float
        The matrix is cut to the rank r that leaves out about this share of the criterion, in O(n q
        m r) operations.
    comm : communicator, optional
        Every rank passes the whole matrix, and keeps its own candidates. By default, the calling
        process works alone.

    Returns
    -------
    SensorProblem
        For `place_sensors`.

    Raises
    ------
    InputError
        If an argument cannot be used. The message names it.
    """
    comm = comm or SERIAL
    if sparse.issparse(forward):
        needed = 8.0 * forward.shape[0] * forward.shape[-1] * comm.size
        require_memory(needed, comm, "the forward matrix as a dense array", "Use a smaller one.")
        forward = forward.toarray()
    matrix = real_array("the forward matrix", forward, row="candidate")
    if matrix.ndim not in (2, 3) or matrix.size == 0:
        raise InputError(
            f"the forward matrix has shape {matrix.shape}; it must be candidates × unknowns, or "
            "candidates × readings × unknowns."
        )
    blocks = matrix.reshape(len(matrix), -1, matrix.shape[-1])
    n, q, m = blocks.shape
    chunks = Chunks.of(n, q, comm)
    covariances = (SensorNoise(noise, n, q), Prior(prior, m))
    return SensorProblem(from_rows(blocks.__getitem__, q, chunks, *covariances, compression))
