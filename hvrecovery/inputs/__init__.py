"""The uncertain inputs: their laws, their orthonormal functions, and sample points.

Each law in `distributions` and `quantile_laws` has a standard variable, with one of the `families`
of polynomials in it; `tame` has the alternative for unbounded ones. `inputs` names a model's laws
and ties them by a `copula`. `designs` draws points, and `widening` makes them reach the tails.
"""
