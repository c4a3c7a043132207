"""Solve a `Problem` at one point after another.

`solvers` picks between Firedrake's own solver and a faster one for linear problems, which assembles
an `operator` and hands it to a `linear_solver`. `state` is what a store keeps of a solve, and
`fingerprint` tells one problem from another.

`tangents` gives the derivatives of a solve. It solves the `tangent_equations`, which come from the
forms' `linearisation`, with the solve's own linear solver; after Newton's method, by `refinement`.
"""
