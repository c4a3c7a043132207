"""Solve any model at many points.

`interface` says what a model and its solver must offer; start there. The `sampler` builds a solver
on each ensemble `member`, and cuts the results into slices. A `sweep` takes what it can from the
`store_session` and solves the rest, under a `time_limit`, and keeps a record of `failures`.

The `model_record` decides whether a store is this model's, and the `manifest` keeps that true. Both
draw on the model's `sources`: the `python_values` that a function can reach, their `python_source`
or `python_definitions`, and the `watched_files`. A sweep refuses a model with `carried_state`, and
takes out `markers`.

An outside program's runs go on side by side: the `dispatcher` attends to them, `first_runs` learns
their outputs, and `program_sweep` is their sweep. The `program_store` reads their kept folders, and
has a stored sample run again in a `repeat_check`.
"""
