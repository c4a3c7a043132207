"""What a method has learnt of one output, and all that follows from it.

An `approximation` joins a `response`, which maps points to coordinates, with the fields that those
coordinates weigh, the transform of its space, and its `accuracy`. The responses here are the
`polynomial` and the `reduced` system; the others lie beside their fitters.

Its `statistics` are exact where the response is an orthonormal expansion, and otherwise come from
`draws`. They use `moments`, the variance's `shares` behind `sobol`, and `shapley`. `validation` and
`mesh_error` measure errors, and `findings` turns them into cautions.
"""
