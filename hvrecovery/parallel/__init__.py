"""Ranks.

`comm` stands in for MPI where there is none, and `layout` says who owns what. `collective_errors`
makes all ranks fail together, `work_queue` hands out solves, and `stopping` listens for signals.
`memory` refuses work that would not fit, and `progress` shows and times it.
"""
