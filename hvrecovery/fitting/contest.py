"""The default fit: polynomials, a kernel and aligned fits compete, on an output and its logarithm.

All entrants run the first folds, and only those that may still win are finished. No rule looks at
the clock, so the winner depends on the samples and the seed alone.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ..approximation.validation import USELESS
from ..errors import InputError, SolveError
from ..wording import percent
from .adaptive.candidates import PolynomialRegression
from .alignment.entrant import Aligned, promising_warps
from .entrants import Entrant, Polynomials, Refitted
from .kernels.regression import MOST_FEATURES, KernelRegression
from .law_error import distance_by_draws, law_error, measure_for
from .limits import limited
from .settings import FitSettings
from .task import Fit, Regression, Task

GOOD = 1e-3  # of the standard deviation: a polynomial with less error is not challenged
GOOD_FOR_EACH = 1e-4  # input: with many of them, no kernel comes even that close
MARGIN = 1.5  # by which an entrant may trail on the first folds, and still be finished
HANDICAP = 1.05  # on every error but the plain polynomial's, whose statistics are exact
MANY_VALUES = 2**14  # beyond which an output's statistics are slow under the logarithm
DEAR_HANDICAP = 2.0  # on that
DEAR_GOOD = 0.01  # which is then not tried below this error
FAILURES = SolveError, InputError, np.linalg.LinAlgError  # the second if more fields cannot be held


class Contest:
    """All ranks make this together, and call each method together.

    `logarithm` gives the task of the output's logarithm, if that could lower the error that it is
    told. `first` has each entrant's error on the first folds, over the standard deviation.
    """

    def __init__(
        self,
        task: Task,
        settings: FitSettings,
        logarithm: Callable[[float], Task | None] = lambda _: None,
    ) -> None:
        self._task = task
        self._settings = settings
        self._is_large = task.space.inner.layout.total > MANY_VALUES
        self._align = settings.align if settings.solver == "auto" else settings.align or False
        self._logarithm: Callable[[float], Task | None] | None = logarithm
        self._measures = {task: measure_for(task)}
        self._kernel_for = cache(KernelRegression)
        self._failures: list[str] = []
        self._entered: dict[tuple[Task, str], float] = {}  # the least error of each kind
        self.first: dict[Entrant, float] = {}
        self._challenge(1.0)

    def _challenge(self, growth: float) -> None:
        """Enter whatever may still gain, if errors are that many times those on the first folds."""
        for task in list(self._measures):
            self._enter(task, growth)
        error = growth * self._least()
        good = DEAR_GOOD if self._is_large else GOOD
        if self._logarithm and error > good and (logs := self._logarithm(error)):
            self._logarithm, self._measures[logs] = None, measure_for(logs)
            self._enter(logs, growth)

    def _least(self) -> float:
        return min(self.first.values(), default=np.inf)

    def _enter(self, task: Task, growth: float) -> None:
        """A grid's held-out points say little, and only polynomials know what lies between them."""
        solver, kernel = self._settings.solver, self._kernel_for(task)
        if solver == "kernel" and not kernel.is_affordable:
            raise InputError(f"a kernel takes at most {MOST_FEATURES} inputs; use the solver auto.")
        is_open = not task.levels.axes
        has_kernel = solver == "kernel" or (solver == "auto" and is_open and kernel.is_affordable)

        def enter(kind: str, entrants: Iterable[Entrant], *, if_: bool) -> float:
            if if_ and (task, kind) not in self._entered:
                self._entered[task, kind] = min(map(self._run, entrants), default=np.inf)
            return self._entered.get((task, kind), np.inf)

        is_wanted = solver != "kernel" and not self._align
        of_polynomial = enter("polynomial", [Polynomials(task)], if_=is_wanted)
        may_gain = growth * self._least() > max(GOOD, GOOD_FOR_EACH * len(task.inputs))
        is_wanted = has_kernel and not self._align and (may_gain or solver == "kernel")
        of_kernel = enter("kernel", [Refitted(task, kernel)], if_=is_wanted)

        def aligned() -> Iterator[Entrant]:
            inner: list[Regression] = [kernel] * has_kernel
            if solver != "kernel" and of_polynomial <= MARGIN * of_kernel:
                inner.append(PolynomialRegression(task))
            with suppress(np.linalg.LinAlgError):
                for curves, warp in promising_warps(task, self._align, growth * self._least()):
                    yield from (Aligned(task, curves, warp, each) for each in inner)

        is_close = min(of_polynomial, of_kernel) <= 2 * self._least()
        may_gain = self._align is None and is_open and is_close and growth * self._least() > GOOD
        enter("aligned", aligned(), if_=may_gain or bool(self._align))

    def _run(self, entrant: Entrant) -> float:
        try:
            errors = entrant.first_errors()
        except FAILURES as error:
            self._failures.append(str(error))
            return np.inf
        squares = self._measures[entrant.task].held_out(errors, entrant.first_rows)
        self.first[entrant] = self._task.comm.bcast(float(np.sqrt(squares.mean())))
        return self.first[entrant]

    def _is_plain(self, entrant: Entrant) -> bool:
        return isinstance(entrant, Polynomials) and entrant.task is self._task

    def _handicapped(self, entrant: Entrant, error: float) -> float:
        """The plainest wins among fits that are all exact to rounding."""
        is_dear = entrant.task is not self._task and self._is_large
        return max(error, 1e-9) * (
            1 if self._is_plain(entrant) else DEAR_HANDICAP if is_dear else HANDICAP
        )

    @property
    def leaders(self) -> list[Entrant]:
        """The entrants, in the order of their errors on the first folds."""
        return sorted(self.first, key=lambda each: self._handicapped(each, self.first[each]))

    def winner(self) -> tuple[Task, Fit]:
        """Return the fit with the least error under the inputs' law, and its task.

        An entrant is finished if it was close to the best so far on the first folds, or if that
        one has since turned out far worse than it was there. Then further ones may enter, too.
        """
        fits: dict[Entrant, Fit] = {}
        errors: dict[Entrant, float] = {}
        best, waiting = None, self.leaders
        while waiting:
            entrant = waiting.pop(0)
            if best and errors[best] < USELESS:
                limit = max(MARGIN * self.first[best], errors[best] / MARGIN)
                if self._handicapped(entrant, self.first[entrant]) > limit:
                    continue
            try:
                fits[entrant] = fit = self._finished(entrant)
            except FAILURES as error:
                self._failures.append(str(error))
                continue
            assert fit.error is not None
            errors[entrant] = fit.error.versus_std
            best = min(errors, key=lambda each: self._handicapped(each, errors[each]))
            known = len(self.first)
            self._challenge(max(1.0, errors[best] / (MARGIN * self._least() + 1e-300)))
            waiting += list(self.first)[known:]
        if best is None:
            raise SolveError(next(iter(self._failures), "no fit could be made."))
        return best.task, self._described(best, fits, errors)

    def _finished(self, entrant: Entrant) -> Fit:
        task, fit = entrant.task, entrant.finish()
        measure = measure_for(task, fit.fields) if fit.fields else self._measures[task]
        if task.levels.axes and not fit.response.expansion:
            # Asked for on a grid, it is known only to be so far from a fit whose error is known.
            other = self._finished(Polynomials(task))
            assert other.error is not None
            bound = other.error.versus_std + distance_by_draws(task, fit, other)
            fit = replace(fit, contradicted=task.comm.bcast(bound**2))
        error = fit.error or task.comm.bcast(law_error(task, fit, measure))
        may_be_held = not (task.transform.is_linear or fit.fields or task.levels.axes)
        if may_be_held and error.versus_std > USELESS:
            held = limited(task, fit, measure)
            own = task.comm.bcast(law_error(task, held, measure))
            if own.versus_std < error.versus_std:
                return replace(
                    held, error=own, diagnostics=replace(fit.diagnostics, estimates=None)
                )
        return replace(fit, error=error)

    def _described(
        self, best: Entrant, fits: dict[Entrant, Fit], errors: dict[Entrant, float]
    ) -> Fit:
        def title(entrant: Entrant, name: str | None = None) -> str:
            return (name or entrant.name) + (
                "" if entrant.task.transform.is_linear else ", in the logarithm"
            )

        estimates: dict[str, float] = {}
        for entrant, fit in fits.items():
            each = fit.diagnostics.estimates or {entrant.name: errors[entrant]}
            estimates |= {title(entrant, name): error for name, error in each.items()}
        verdict = None
        if others := {k: errors.get(k, v) for k, v in self.first.items() if k is not best}:
            rival = next(filter(self._is_plain, others), min(others, key=others.__getitem__))
            stage = "" if rival in errors else " on the first folds"
            verdict = (
                f"{title(best)}: its error is {percent(errors[best])}, against "
                f"{percent(others[rival])} for the {title(rival)}{stage}"
            )
        diagnostics = fits[best].diagnostics
        failures = [*diagnostics.details.get("failures", ()), *self._failures]
        details = diagnostics.details | ({"failures": failures} if failures else {})
        return replace(
            fits[best],
            diagnostics=replace(diagnostics, estimates=estimates, verdict=verdict, details=details),
        )
