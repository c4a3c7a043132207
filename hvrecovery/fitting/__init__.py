"""From points and compressed snapshots to a validated approximation.

`surrogate_fit` is the entry. It weights the points (`weighted_points`), states a `task`, and gives
it to the fitter that `registry` picks for the user's `settings`. `law_error` turns a fit's folds
into its error under the inputs' law. The default is a `contest` among `entrants`: `adaptive`
polynomials, `kernels` and their `alignment`, with `limits` on a logarithm that explodes.
`emulation` fits a polynomial to another response, and `changed_inputs` carries a fit to other
laws.

Derivatives share the snapshots' basis by `slope_compression`, and `slopes` makes them further rows
of a task. `slope_fit` fits those, after the `slope_check` against the values.
"""
