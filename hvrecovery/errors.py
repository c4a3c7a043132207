"""The errors and warnings that hvrecovery raises on purpose."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands exit with status 2."""


class SolveError(RuntimeError):
    """A computation failed or did not converge; commands exit with status 1."""


class AccuracyWarning(UserWarning):
    """A result is returned, but is less trustworthy than it looks."""


class ConvergenceWarning(AccuracyWarning):
    """A solver stopped before it met its tolerance. Its result has `converged` false."""
