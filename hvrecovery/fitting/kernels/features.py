"""What a kernel sees of the inputs: their standard variables, logarithms, and labels one by one."""

from dataclasses import dataclass

import numpy as np

from ...inputs.inputs import Inputs
from ...types import Array

PLAIN, LOGARITHM, INDICATOR = range(3)
# Ratios of a positive input's 95% quantile to its 5% one.
DECADE = 10  # from here on, distances are measured in its logarithm too
CURVED = 1.2  # from here on, the trend has its logarithm too, which makes a power law linear


@dataclass(frozen=True, eq=False)
class KernelFeatures:
    """Each column of the `table` has an input's number, a form and a mark.

    For that input's standard variable z, the feature is z, log(z − mark), or whether z is the mark.
    """

    table: Array

    @classmethod
    def of(cls, inputs: Inputs) -> tuple["KernelFeatures", int]:
        """Return those of a kernel's trend, and how many of the first ones enter its distances."""
        leading: list[tuple[float, ...]] = []
        others: list[tuple[float, ...]] = []
        for law, columns in inputs.by_law():
            if law.labels and law.atoms:
                marks = law.to_standard(law.atoms[0])
                leading += [(j, INDICATOR, mark) for j in columns for mark in marks]
                continue
            leading += [(j, PLAIN, 0) for j in columns]
            low, high = law.quantile(np.array([0.05, 0.95]))
            is_positive = law.support[0] > 0 or (law.support[0] == 0 and not law.atoms)
            if law.is_affine and is_positive and high > CURVED * low:
                logs = [(j, LOGARITHM, law.to_standard(np.zeros(1))[0]) for j in columns]
                (leading if high > DECADE * low else others).extend(logs)
        return cls(np.array([*sorted(leading), *others], float).T), len(leading)

    def __call__(self, variables: Array) -> Array:
        columns, forms, marks = self.table
        x = variables[:, columns.astype(int)] - marks
        if forms.any():
            x[:, forms == LOGARITHM] = np.log(x[:, forms == LOGARITHM].clip(1e-14))
            x[:, forms == INDICATOR] = np.abs(x[:, forms == INDICATOR]) < 1e-6
        return x

    def pulled_back(self, variables: Array, gradients: Array) -> Array:
        """Turn gradients in the features into gradients in the variables."""
        columns, forms, marks = self.table
        if forms.any():
            x = (variables[:, columns.astype(int)] - marks).clip(1e-14)
            gradients = gradients * np.where(forms == LOGARITHM, 1 / x, forms == PLAIN)
        return gradients @ (columns[:, None] == np.arange(variables.shape[1]))
