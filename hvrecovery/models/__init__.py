"""Models that are not UFL.

`function` has `hv.Model`, which wraps a Python function, and its solver. `function_state` says what
a store keeps of such a solve. `simulator` runs a program, and `umbridge` asks a server over a
`connection`; what they share is in `outside`, and `study_file` reads either from TOML. A further
kind of model implements `sampling.interface`.
"""
