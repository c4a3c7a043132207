"""Reduce a nonlinear or transient problem: a basis of its solves, and a few quadrature points.

`given` expands the Dirichlet values, the initial state and the mesh's motion. `spans` finds the
bases, with and without each fold of the solves, and `frame` puts them on the mesh. `integrands`
turns a form into formulas, and `candidates` evaluates what those need at many points. `training`
makes states at which `rule` chooses among the points. `outputs` does the like for each output, and
`reducer` puts it all together. `timeline` lets a steady problem pass as a single step.
"""
