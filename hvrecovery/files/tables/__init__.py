"""Text tables, as people and programs save them.

`table` is the entry. It finds the `headers`, and parses the `body` by the spellings of `cells`.
`columns` picks columns by name, and `row_order` matches rows by their labels.
"""

from .table import Table

__all__ = ["Table"]  # which earlier releases' pickles look for here
