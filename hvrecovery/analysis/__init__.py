"""Questions put to a predictor, or to a model with a budget of solves.

`risk` finds how likely failure is, and `calibration` what measurements say about the inputs.
`surrogate_problem` turns a predictor or a posterior into a problem of sensor placement.
"""
