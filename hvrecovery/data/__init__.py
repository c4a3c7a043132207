"""A user's runs: pair them, screen them, and give them a norm.

`points` reads the points, and `samples` pairs them with each output's `snapshot_source`, which may
be many `run_files`. `law_checks` asks whether the points follow the inputs. `screening` finds what
is `missing` in files, and `output_screen` does so for a model's results. `spaces` chooses the norm.
"""
