"""Solve a `Problem` at one point after another.

`solvers` picks between Firedrake's own solver and a faster one for linear problems, which assembles
an `operator` and hands it to a `linear_solver`. `state` is what a store keeps of a solve, and
`fingerprint` tells one problem from another.
"""
