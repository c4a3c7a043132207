"""Fits that find their own terms.

`growth` adds terms greedily, by `least_squares`. `reweighting` then learns how the coefficients
decay, and gives that to a `prior_fit` on many more terms. `best_fit` runs this beside the convex
fits, and keeps the one with the least error.
"""
