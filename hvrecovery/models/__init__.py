"""Models that are not UFL.

`function` has `hv.Model`, which wraps a Python function, and its solver. `function_state` says what
a store keeps of such a solve. A further kind of model implements `sampling.interface`.
"""
