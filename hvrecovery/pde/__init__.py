"""Problems that are stated in UFL. Only this package imports Firedrake.

`problem` has `hv.Problem`: a `statement` in forms with `parameters`. `solve` solves it at one point
after another, and `fields` turns the solutions into flat arrays with a norm. `galerkin` solves for
all terms at once instead. `builtin` has the thesis's problems, which
use nothing that a user's own could not.
"""

import firedrake  # noqa: F401

from ..stack.firedrake_internals import check_release

check_release()  # before any of these modules can fail on an old Firedrake, with a traceback
