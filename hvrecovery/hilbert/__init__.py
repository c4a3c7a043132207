"""Fields, their spaces and their norms.

An `inner` product measures fields whose values are spread over the ranks, and a `vector` is a
sequence of such fields. An output's `space` adds its shape and `geometry`. `compression` writes
snapshots in an orthonormal basis of their span, after which no cost depends on the mesh.
"""
