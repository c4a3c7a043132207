"""Reduce a nonlinear or transient problem: a basis of its solves, and a few quadrature points.

`timeline` lets a steady problem pass as a single step. `given` expands the Dirichlet values, the
initial state and the mesh's motion. `frozen_vectors` extends the first, and makes test functions
that sketch the error. `spans` finds the bases, with and without each fold of the solves, and
`frame` puts them on the mesh.

`integrands` turns a form into formulas, and `candidates` evaluates what those need at many `sites`.
`training` makes the states at which `rule` chooses among the sites, and `systems` does that for
each fold. `outputs` and `in_time` make each output's map, and `reducer` puts it all together.
"""
