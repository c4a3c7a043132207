"""From Firedrake functions to flat arrays, in an order that no partition changes.

`readouts` reads each output, with the `nodes` in that order and a Gram matrix from `norms`.
`elements` finds the nodes of an element, and the simplices to draw it with.
"""
