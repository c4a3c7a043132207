"""Bayesian calibration: what measurements say about a model's inputs and outputs.

`calibrate` is the entry. `observations` matches a user's readings with the outputs, and `noise`
says how far they are to be believed. A `likelihood` compares them with a predictor, allowing for
the `predictor_error`. `chains` draws from the posterior with the `moves`.
With a model, `refinement` puts real solves where the posterior is, and makes a `local_fit` of them,
by a polynomial or a kernel. The result is a `posterior`, with its `findings`, its `outputs`,
a file in `storage`, and a `folder` of results.

Chains run in normal scores, in which the prior is a standard normal whatever the inputs' law.
"""
