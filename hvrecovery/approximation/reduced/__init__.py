"""A reduced model, once its projections are made. All of this needs only NumPy and SciPy.

At a point y, the `factors` give the numbers θ(y) through which the forms depend on the inputs. The
`system` weighs its projected terms with them, and solves for the coordinates c of the solution.
One of the `maps` turns c into an output. `response` joins them, with an `adjoint`.

`interpolation` chooses the factors of a short expansion, and `nested` combines them for a long one.
"""
