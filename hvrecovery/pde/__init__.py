"""Problems that are stated in UFL. Only this package imports Firedrake.

`problem` has `hv.Problem`. `solve` solves it at one point after another, and `fields` turns the
solutions into flat arrays with a norm. `galerkin` solves for all terms at once instead. `builtin`
has the thesis's problems, which use nothing that a user's own could not.
"""
