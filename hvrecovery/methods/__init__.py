"""One file for each public verb, such as `recover`, `fit` and `collocate`.

A method checks its arguments, opens a `study`, asks it for solves, builds a result for each output,
and hands them to the study's `finish`. The study owns the sampler, the store and the clock, and
`rounds` keeps a budget's history. `registry` lists the methods that `run` offers.
"""
