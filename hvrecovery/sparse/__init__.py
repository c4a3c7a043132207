"""Solvers that know arrays and operators, and nothing else.

`api` has the public `bpdn`, `sr_lasso` and `bregman`. The first two are the `convex` solver under
different `objectives`: `newton` steps, or else `splitting`. `columns` deals a matrix out to the
ranks, and `cross_validation` picks the penalty. The `matrix_` modules recover X from A X Bᵀ, and
`nullspace` proves that a matrix recovers every sparse signal.
"""
