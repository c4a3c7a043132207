"""The results of the methods, as users hold them.

`estimate` is what all results share. `moments` is Monte Carlo's, and a `surrogate` that of the
other methods: it checks arguments, asks its approximation, and puts fields in their shape.
`conclusion` bundles the outputs of a run. `file_write`, `file_read` and `storage` keep them,
`folder` writes all that a command gives, and `server` offers them over the network.
"""
