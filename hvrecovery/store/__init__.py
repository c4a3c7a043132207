"""Solves on disk, so that a run resumes after a kill and methods share what was paid for.

A `store` is a folder of `chunks`, which are never changed once written. Its `identity` says what
the solves are of, by `digests`, and `unchecked` ones wait beside it. The `journal` names the solve
that a rank died in, and `locks` keep two runs apart, across hosts by `claims`. `packing` keeps the
files few, and `merging` joins stores. A result carries a part of the identity as its `origin`.
docs/file-formats.md describes the files.
"""
