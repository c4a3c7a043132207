"""The surrogate as a scikit-learn regressor. Nothing else in hvrecovery needs scikit-learn."""

import warnings
from typing import Any, Self

import numpy as np

from ..errors import AccuracyWarning
from ..files.frames import is_of
from ..fitting.settings import LEAST_SAMPLES
from ..inputs.distributions import Uniform
from ..types import Array
from .fit import fit

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data

    BASES: Any = MultiOutputMixin, RegressorMixin, BaseEstimator
except ImportError:
    BASES = ()


class SurrogateRegressor(*BASES):  # type: ignore[misc]
    """`fit` behind scikit-learn's interface, for pipelines and searches.

    After fitting, `surrogate_` is the `Surrogate`, and `error_vs_std_` its estimated error.

    Parameters
    ----------
    inputs : optional
        The features' laws, as for `fit`. Without them, each is taken as uniform over its range in
        the data. That serves predictions; statistics need the true laws.
    gram, solver, order, index_set, weights, eta, seed
        As for `fit`.

    Raises
    ------
    ImportError
        Without scikit-learn 1.6 or later.
    """

    def __init__(
        self,
        *,
        inputs: Any = None,
        gram: Any = None,
        solver: str = "auto",
        order: int | None = None,
        index_set: Any = None,
        weights: Any = None,
        eta: float | None = None,
        seed: int = 0,
    ) -> None:
        if not BASES:
            raise ImportError("SurrogateRegressor needs scikit-learn 1.6 or later; install it.")
        self.inputs = inputs
        self.gram = gram
        self.solver = solver
        self.order = order
        self.index_set = index_set
        self.weights = weights
        self.eta = eta
        self.seed = seed

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the surrogate.

        Parameters
        ----------
        X : array_like
            (m, d) features.
        y : array_like
            m targets, or (m, n) fields.

        Returns
        -------
        SurrogateRegressor
            This same one.
        """
        rules = {"multi_output": True, "y_numeric": True, "ensure_min_samples": LEAST_SAMPLES}
        labelled_X, labelled_y = X, y
        X, y = validate_data(self, X, y, dtype=np.float64, **rules)
        options = self.get_params(deep=False)
        if self.inputs is None:
            pad = np.where(np.ptp(X, axis=0) > 0, 0, 1 + np.abs(X[0]))
            laws = list(map(Uniform, X.min(axis=0) - pad, X.max(axis=0) + pad))
            names = getattr(self, "feature_names_in_", None)
            options["inputs"] = laws if names is None else dict(zip(names, laws, strict=True))
        if is_of(labelled_X, "pandas", "DataFrame"):
            X = labelled_X
            y = labelled_y if is_of(labelled_y, "pandas", "DataFrame", "Series") else y
        self.surrogate_ = fit(X, y, check=self.inputs is not None, **options)
        self.error_vs_std_ = self.surrogate_.error_vs_std
        return self

    def predict(self, X: Any) -> Array:
        """Evaluate the surrogate.

        Parameters
        ----------
        X : array_like
            (m, d) features.

        Returns
        -------
        ndarray
            The target or field at each row.
        """
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", ())
        if is_of(X, "pandas", "DataFrame") and set(X.columns) == set(names):
            X = X[names]
        X = validate_data(self, X, dtype=np.float64, reset=False)
        if self.surrogate_.columns_of_points and len(names):
            X = dict(zip(names, X.T, strict=True))
        with warnings.catch_warnings():
            if self.inputs is None:  # new points often lie just outside the old ones' range
                warnings.simplefilter("ignore", AccuracyWarning)
            return self.surrogate_(X)
