"""How likely an output is to pass a limit.

`probability` has the public functions, and `result` what they return. An `event` turns outputs into
a *margin*, which is positive where the event happens. The margin is studied as a function of
standard normal `variables`. `region` finds the probability of its positive part, by `subset`
simulation and then importance sampling from `shifted` normals. `failing` describes that part.

With a predictor alone, `predicted` gives the margin and its error, and `from_predictor` the
interval. With a model, `from_model` spends the solves: a `learner` joins a polynomial and a
Gaussian process, and `checks` by real solves correct what it predicts.
"""
