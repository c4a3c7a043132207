"""Multivariate bases, index sets and grids.

A `basis` multiplies the inputs' families, one term for each member of one of the `index_sets`;
`neighbours` finds a term's parents and children. `rules` and `sparse_grid` interpolate, `levels`
says what a user's grid resolves, and `triple_products` couples the terms of a Galerkin system.
`theory` has the thesis's counts and bounds.
"""
