"""A user's test set: whether it matches what was fitted, and the error that it shows."""

from dataclasses import replace

import numpy as np

from ..approximation.approximation import Approximation
from ..approximation.validation import Tally
from ..errors import InputError
from ..inputs.designs import design_weights
from ..parallel.comm import any_size
from .law_checks import evidence_of_widening
from .screening import Screened
from .source import Samples

MOST_PAIRS = 5000  # of true and predicted test values that are kept for a plot


def check_alike(test: Samples, samples: Samples) -> None:
    for name, ours in samples.sources.items():
        theirs = test.sources.get(name)
        if theirs is None or theirs.shape != ours.shape:
            found = ", ".join(f"{key} {each.shape}" for key, each in test.sources.items())
            raise InputError(f"the test set needs the output {name} {ours.shape}; it has {found}.")
        if (mesh := ours.layout.mesh) and theirs.layout.mesh:
            mesh.check_same(theirs.layout.mesh)


def cautions_about(truth: Screened, data: Screened) -> list[str]:
    for name, mask in data.masks.items():
        if (lacking := truth.masks[name] & ~mask).any():
            place = truth.sources[name].place(truth.rows[0], int(lacking.argmax()))
            raise InputError(f"{place}: the test set lacks a value that was fitted; mask it.")
    if not len(truth.points):
        raise InputError("every run of the test set was dropped.")
    seen = {point.tobytes() for point in data.points}
    shared = sum(point.tobytes() in seen for point in truth.points)
    flattery = f"{shared} test points were also fitted, which flatters the test error."
    return [*truth.cautions, flattery] if shared else truth.cautions


def measure(output: Approximation, truth: Screened, design: str) -> None:
    """Measure the error a block at a time, and keep some pairs of values.

    Beside a weighted design, the test points may be of that design too, or plain draws.
    """
    if design == "weighted" and evidence_of_widening(output.inputs, truth.points) <= 0:
        design = "random"
    weights = design_weights(output.inputs, truth.points, design)
    inner = output.space.inner
    count = len(truth.points)
    total, owned = inner.layout.total, inner.layout.owned
    picks = np.random.default_rng(0).choice(count * total, min(count * total, MOST_PAIRS), False)
    rows, cells = np.divmod(np.sort(picks), total)
    mine = (cells >= owned.start) & (cells < owned.stop)
    tally = Tally(inner)
    pairs = []
    for block in truth.blocks(output.name, output.space):
        start = tally.count
        stop = tally.count + len(block)
        predicted = output(truth.points[start:stop])
        here = mine & (rows >= start) & (rows < stop)
        at = rows[here] - start, cells[here] - owned.start
        pairs.append(np.column_stack([block[at], predicted[at]]))
        tally.add(block, np.subtract(predicted, block, out=predicted), weights[start:stop])
    accuracy = output.accuracy
    accuracy.test = tally.error()
    if count == 1 and accuracy.validation:  # one run has no fluctuation of its own
        accuracy.test = replace(accuracy.test, fluctuation=accuracy.validation.fluctuation)
    accuracy.test_pairs = np.vstack(any_size(inner.layout.comm).allgather(np.vstack(pairs)))
