"""A user's runs: pair them, screen them, and give them a norm.

`study_data` is the entry. It reads the `points`, and `samples` finds each output's
`snapshot_source`: in one table (`table_results`), among named arrays (`variable_results`), or in
many `run_files`. `pairing` matches runs by their ids. `runs` reads them one at a time, finds their
`axes`, and puts each run's `run_fields` on the common ones by `alignment`. `reading` holds the
options, and the account of what was left out.

`law_checks` asks whether the points follow the inputs. `screening` finds what is `missing` in
files, and `output_screen` does so for a model's results. `spaces` chooses the norm.

Runs that a study makes itself are read one by one: `output_file` reads each in the
`output_layout` of the first.
"""
