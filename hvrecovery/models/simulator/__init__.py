"""A program with input decks, as a model.

`model` has `hv.Simulator`, which checks a study before anything runs. For each sample its `solver`
makes a `run_folder`, with the files of the `deck`. Those are Jinja `templates`, `pest`'s, or the
parameters of the `dakota` protocol, and `rounding` finds the point that they really hold. The
`command` runs as one of the `processes`, and then its `outputs` are read.
"""
