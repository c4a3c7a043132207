"""The end of every method: bundle the outputs, and say each warning once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ..cautions import Caution, warn, worded
from ..parallel.progress import Stopwatch
from .estimate import Estimate

E = TypeVar("E", bound=Estimate)


def attach_record(
    estimates: Sequence[E],
    info: dict[str, Any],
    remarks: Sequence[str],
    screened: Mapping[str, Sequence[Caution]],
    clock: Stopwatch,
) -> E:
    """Attach the record to the outputs of a run, warn of its troubles, and return the first.

    `remarks` are about the whole run. `screened` has what each output's screening found.
    """
    comm = estimates[0].space.comm
    errors = comm.bcast({each.name: round(each.accuracy.worst_vs_std, 2) for each in estimates})
    cautions = [Caution("run", text) for text in remarks]
    # Outputs with a like caution share the first one's text, so the worst fit comes first.
    for estimate in sorted(estimates, key=lambda each: -errors[each.name]):
        found = [*screened.get(estimate.name, ()), *estimate.cautions()]
        if not estimate.is_rough:  # a run that a fit explains is not wild
            found = [each for each in found if each.kind != "wild"]
        cautions += [replace(each, output=estimate.name) for each in found]
    texts = worded(cautions, named=len(estimates) > 1)
    for text in texts:
        warn(text, comm)
    return bundle(estimates, comm.bcast({**info, "seconds": clock.seconds, "warnings": texts}))


def bundle(estimates: Sequence[E], info: dict[str, Any]) -> E:
    """Introduce the outputs of one run to each other, and return the first."""
    outputs = {estimate.name: estimate for estimate in estimates}
    for estimate in estimates:
        estimate.outputs = outputs
        estimate.info = info
    return estimates[0]
