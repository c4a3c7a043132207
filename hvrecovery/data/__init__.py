"""A user's runs: pair them with their points, put them on common axes, and screen them.

`study` is the entry. Whatever holds a run's results is opened as a `Run` of `run_fields`, which
gives each output as a `Field` with its axes. `runs` finds the `axes` and the `layout` of each
output from the first few runs, and takes every run in that layout, by `alignment`. So are a
simulator's files read (`output_file`), what a `Model` returns (`returned`), and a test set.

`samples` finds each output's `source`: in one table (`table_results`), among named arrays
(`variable_results`), or in many `run_files`. `pairing` matches them with the `points` by their ids,
and `failure_marks` reads their status. `reading` holds the options, and the account of what was
left out.

`output_screen` sees every value once. What it finds is refused for files (`screening`), and warned
of for a model. `law_checks` asks whether the points follow the inputs. `spaces` and `quantities`
choose the norm.
"""
