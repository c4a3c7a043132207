"""Studies on several *levels*: models of the same thing, from cheap and coarse to dear and fine.

A level's *correction* is its output minus that of a coarser level, at the same point. The finest
output is the coarsest one plus the corrections. Those are small, so they need few solves.

- `verb` checks the arguments of `multilevel`, and writes the record.
- `levels` has a study for each level, and `stores` finds each one's store.
- `hierarchy` has one output's values on all levels, and carries fields up through them.
- `parts` fits the coarsest level and the corrections, and `sums` adds those fits and their errors.
- `allocation` chooses the levels, and deals the solves to them.
- `recovery` and `monte_carlo` solve until the tolerance is met; `from_files` serves `fit`.
- `extrapolation` estimates what the finest level misses; `mesh_check` does so for other methods.
"""

from .verb import multilevel

__all__ = ["multilevel"]
