"""A fit to a logarithm that is held near the range of its samples.

A steep logarithm may level off just beyond the samples, as an ignition delay's does. A fit goes on
rising there, and its exponential then errs by more than all of the output's variance, though it is
right wherever there are samples.
"""

from dataclasses import replace

import numpy as np

from ..approximation.composite import LimitedResponse
from .law_error import Measure
from .task import Fit, Task

ROOM = 0.15  # of a coordinate's range among the samples: how far beyond that it may go


def limited(task: Task, fit: Fit, measure: Measure) -> Fit[LimitedResponse]:
    """Nothing tells what lies beyond the samples, so what the fit does there counts as error."""
    values = task.all_rows.data / task.all_rows.scale[:, None]
    least, most = values.min(axis=0), values.max(axis=0)
    lower, upper = least - ROOM * (most - least), most + ROOM * (most - least)
    final, *folds = (
        LimitedResponse(task.inputs, each, lower, upper) for each in (fit.response, *fit.folds)
    )
    rows = slice(None) if fit.held_out is None else fit.held_out
    scale, data = task.scale[rows, None], task.data[rows]
    errors = data - scale * np.clip((data - fit.errors) / scale, lower, upper)
    held = replace(fit, response=final, folds=folds, errors=errors, error=None)
    (beyond,) = measure.spreads(replace(held, folds=[replace(final, lower=least, upper=most)]))
    return replace(held, contradicted=fit.contradicted + task.comm.bcast(float(beyond)))
