import csv

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.surrogate.folder import write_results


@pytest.mark.ranks(1, 2, 3)
def test_monte_carlo_leaves_its_statistics(comm, shared_path):
    seen, slopes = [], np.array([1.0, -3.0])

    def model(y):
        seen.append(y[0])
        return {"line": y[0] * slopes, "twice": 2 * y[0]}

    result = hv.monte_carlo(hv.Model(model, [hv.Uniform(1, 2)]), samples=40, comm=comm)
    summary = write_results(result, shared_path)
    assert {"statistics.csv", "twice-statistics.npz"} <= set(summary["files"])
    samples = [y for y in seen if y != seen[0]]  # the first point finds the outputs' shapes
    y = np.concatenate(comm.allgather(samples))
    assert len(y) == 40
    mean, std = y.mean(), y.std(ddof=1)
    expected = {
        "mean": mean * slopes,
        "std": std * abs(slopes),
        "standard_error": std * abs(slopes) / 40**0.5,
    }
    rows = list(csv.DictReader((shared_path / "statistics.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == ["line[0]", "line[1]"]
    for key, values in expected.items():
        assert np.load(shared_path / "statistics.npz")[key] == pytest.approx(values)
        assert [float(row[key]) for row in rows] == pytest.approx(values)
    assert np.load(shared_path / "twice-statistics.npz")["mean"] == pytest.approx(2 * mean)
