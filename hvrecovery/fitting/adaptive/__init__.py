"""Fits that find their own terms.

`growth` adds terms greedily, by `least_squares`. `reweighting` then learns how the coefficients
decay, and gives that to a `prior_fit` on many more terms. `lasso` looks at thousands of terms at
once. These are the `candidates`. `trials` runs them on folds, and `best_fit` decides which run on
how many folds, and keeps the one with the least error.
"""
