"""Solves on disk, so that a run resumes after a kill and methods share what was paid for.

A `store` is a folder of `chunks`, which are never changed once written. Its `identity` says what
the solves are of, by `digests`; `differences` and `joining` compare and combine two. A result
carries a part of it as its `origin`. Runs that are `unchecked` wait beside the others, and `starts`
records those that a search took in.

The `journal` names the solve that a rank died in, and `locks` keep two runs apart, across hosts by
`claims`. `packing` keeps the files few, and `merging` joins stores. docs/file-formats.md describes
the files.
"""
