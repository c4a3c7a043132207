"""Whether each rule of the default fit, of risk's search and of calibration earns its place.

`benchmarks/run rules GROUP [SEED [NAME ...]]` switches off each rule of the group `fits`, `risks`
or `calibrations` in turn, in a copy of the package, and repeats the group's `rule_trials`.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from timing import table

HERE = Path(__file__).resolve().parent
FIT = "fitting/adaptive/best_fit.py"
SEARCH, LEARNER, CHECKS, SOLVES = (
    f"analysis/risk/{name}.py" for name in ("search", "learner", "checks", "from_model")
)
REFINEMENT = "analysis/calibration/refinement.py"

#: By group and name: a file, the text that makes the rule, and the text that switches it off.
RULES = {
    "fits": {
        "no LASSO after a good fit": (FIT, "SMALL_ERROR = 0.005", "SMALL_ERROR = 0"),
        "all go on while all are poor": (FIT, "LARGE_ERROR = 0.3", "LARGE_ERROR = np.inf"),
        "a close rival goes on": (FIT, "\nMARGIN = 1.6", "\nMARGIN = 1"),
        "a tame fit may trail": (FIT, "TAME_MARGIN if each.tame else margin", "margin"),
        "a dropped tame fit returns": (FIT, "if error < min(estimates.values())", "if False"),
        "more folds for uneven errors": (FIT, "ENOUGH_EFFECTIVE = 40", "ENOUGH_EFFECTIVE = 0"),
        "few folds for an exact fit": (FIT, "EXACT_ERROR = 1e-10", "EXACT_ERROR = 0"),
        "all folds for tails": (FIT, "if task.inputs.unbounded or not task.", "if False and task."),
        "the mean competes": (FIT, "if or_mean and task.levels.are_crossed:", "if False:"),
        "the first wins a tie": (
            FIT,
            "1.001 * min(estimates.values()) + 1e-9",
            "min(estimates.values())",
        ),
    },
    "risks": {
        "wide first points": (SOLVES, "math.sqrt(1 + 12 / dimension) * draws", "draws"),
        "a smooth polynomial leads at first": (SOLVES, "SMOOTH = 0.2", "SMOOTH = np.inf"),
        "exploring solves": (SEARCH, "EXPLORING = 0.25", "EXPLORING = 0"),
        "vague planes are probed": (SEARCH, "PROBES = 3", "PROBES = 0"),
        "solves on other planes": (SEARCH, "if len(planes.offsets) == 1:", "if True:"),
        "exploring where in doubt": (SEARCH, "candidates[doubtful]", "candidates"),
        "a surprise delays the end": (SEARCH, "0 if surprises.any() else ", ""),
        "a population from the mixture": (SEARCH, "        if len(u):\n", "        if False:\n"),
        "checks are pooled": (
            SEARCH,
            "self._checks[-POOLED:], belief",
            "self._checks[-2:], belief",
        ),
        "two checks must hold": (SEARCH, "found.checks >= LEAST_ROUNDS - 1", "True"),
        "the spread is inflated": (LEARNER, "inflation=best.inflation", "inflation=1.0"),
        "sure failures are checked": (CHECKS, "INSIDE = 0.03", "INSIDE = 1e-9"),
        "outdated checks are dropped": (CHECKS, "UNSEEN = 0.1", "UNSEEN = 1"),
        "a floor for agreeing solves": (CHECKS, "variance += (1 / solves) ** 2", "pass"),
    },
    "calibrations": {
        "solves cover the edges": (REFINEMENT, "WIDENING = 1.3", "WIDENING = 1.0"),
        "added noise at first": (REFINEMENT, "extra = largest\n", "extra = 0.0\n"),
        "an exact fit closes in at once": (
            REFINEMENT,
            "min(extra / shrinking, 10 * self._likelihood.largest_error)",
            "extra / shrinking",
        ),
        "batches double": (REFINEMENT, "count = max(count, at_posterior)", "pass"),
        "a good fit is extended": (
            REFINEMENT,
            "self._may_extend = True",
            "self._may_extend = False",
        ),
        "refuting solves stay": (REFINEMENT, "np.minimum(misfits, self._promised)", "misfits"),
        "twice as many solves as inputs": (
            REFINEMENT,
            "max(LEAST_SAMPLES, 2 * len(self._study.inputs))",
            "LEAST_SAMPLES",
        ),
        "near solves are judged": (REFINEMENT, "judged |= latest & (misfits <= limit)", "pass"),
        "far solves anchor the kernel": (REFINEMENT, "anchors=anchors", "anchors=None"),
        "far draws are checked": (REFINEMENT, "CHECKS = 3", "CHECKS = 0"),
        "a foretold check agrees": (REFINEMENT, " | is_confirmed[self._fitted]", ".copy()"),
    },
}


def runs(group, seed, rule=None):
    """A row for each run: its error, whether it missed, its solves and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        package = shutil.copytree(HERE.parent / "hvrecovery", Path(folder, "hvrecovery"))
        if rule:
            file, on, off = rule
            source = (package / file).read_text()
            assert on in source, f"{file} no longer has {on!r}"
            (package / file).write_text(source.replace(on, off))
        command = [sys.executable, HERE / "rule_trials.py", group, str(seed)]
        environment = os.environ | {"PYTHONPATH": folder, "OMP_NUM_THREADS": "1"}
        return np.array(json.loads(subprocess.check_output(command, env=environment, cwd=folder)))


def main(group, seed=0, *names):
    usual = runs(group, seed)
    columns = "Runs that change", "Error, as a factor", "Worst run's", "Misses", "Solves", "Time"
    row = table("Switched off", *columns)
    row("nothing", f"0 of {len(usual)}", "1", 1.0, int(usual[:, 1].sum()), 1.0, 1.0)
    for name in names or RULES[group]:
        found = runs(group, seed, RULES[group][name])
        logs = np.log(found[:, 0] / usual[:, 0])
        factor = f"{np.exp(logs.mean()):.2f} ± {logs.std() / len(logs) ** 0.5:.2f}"
        changed = np.count_nonzero(np.abs(logs) > 1e-6)
        costs = found[:, 2:].sum(axis=0) / usual[:, 2:].sum(axis=0)
        row(name, changed, factor, float(np.exp(logs.max())), int(found[:, 1].sum()), *costs)


if __name__ == "__main__":
    main(*sys.argv[1:])
