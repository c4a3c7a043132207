"""Fields, their spaces and their norms.

An `inner` product measures fields whose values are spread over the ranks, and a `vector` is a
sequence of such fields. An output's `space` adds its shape, its `geometry` and one of the
`transforms`. `compression` writes snapshots in an orthonormal basis of their span, after which no
cost depends on the mesh. `places` goes between places and values.
"""
