"""An output's errors in words, for the terminal and the page alike. All come from its numbers."""

from typing import Any

from ..wording import listed, percent, with_digits

NEGLIGIBLE = 0.005  # of the standard deviation: an interval that is not worth its words

VERDICTS = {
    (): "Both errors are small.",
    ("solves",): "More solves would help; a finer mesh would not.",
    ("mesh",): "A finer mesh would help; more solves would not.",
    ("solves", "mesh"): "Both more solves and a finer mesh would help.",
}
REMEDIES = {"solves": "more solves", "mesh": "a finer mesh", "step": "a shorter step"}
UNSEEN = "That has not seen what all meshes share, such as a time step, which may err far more."


def interval_text(ends: list[float] | None, std: float) -> str:
    """Return an interval in brackets, to follow its value, or nothing if it is negligible."""
    if not ends or ends[1] - ends[0] <= 2 * NEGLIGIBLE * std:
        return ""
    return " ({} to {})".format(*(with_digits(end, 10 * (ends[1] - ends[0])) for end in ends))


def error_rows(numbers: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the name and the size of each error that the method knows of itself."""
    rows = []
    for label, versus_std, relative in (
        ("estimated error", "error_vs_std", "error_estimate"),
        ("test error", "test_error_vs_std", "test_error"),
    ):
        if numbers.get(relative) is not None:
            size = (
                f"{100 * numbers[versus_std]:.3g}%"
                if numbers[versus_std] > 1e-5
                else "under 0.001%"
            )
            share = f"{size} of the standard deviation"
            rows.append((label, f"{share} ({numbers[relative]:.2e} of the whole)"))
    if failed := numbers.get("failed_error_vs_std"):
        rows.append(("", f"The failed solves alone make it {percent(failed)}."))
    if largest := numbers.get("extremes", {}).get("standard_error"):
        rows.append(("standard error", f"up to {largest:.2g}, of the mean"))
    elif numbers.get("standard_error") is not None:
        rows.append(("standard error", f"{numbers['standard_error']:.2g}, of the mean"))
    return rows


def mesh_rows(numbers: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the same for the mesh's error. A row without a name is a whole sentence."""
    mesh = numbers.get("mesh")
    if not mesh:
        return []
    step = _step_rows(mesh["step"]) if "step" in mesh else []
    if not mesh["converges"]:
        changes = ", ".join(map(percent, mesh["corrections"]))
        return [
            ("mesh error", "unknown size"),
            ("", f"The output does not converge: the refinements changed it by {changes}."),
            *step,
        ]
    share = f"{percent(numbers['mesh_error_vs_std'])} of the standard deviation"
    rate = f"{'observed' if mesh['rate_is_observed'] else 'assumed'} rate {mesh['rate']:.1f}"
    rows = [("mesh error", f"{share} ({numbers['mesh_error']:.1e} of the whole), at the {rate}")]
    remedies = mesh["would_help"]  # if the method has an error of its own to compare
    if remedies is not None and step:
        text = listed([REMEDIES[each] for each in remedies])
        step.append(
            ("", f"What would help: {text}." if remedies else "All three errors are small.")
        )
    elif remedies is not None:
        rows.append(("", VERDICTS[tuple(remedies)]))
    return [*rows, *(step or [("", UNSEEN)])]


def _step_rows(step: dict[str, Any]) -> list[tuple[str, str]]:
    if step["error"] is None:
        return [
            (
                "step error",
                "unknown size: shorter steps change the output more, as at a load that switches",
            )
        ]
    share = f"{percent(step['error_vs_std'])} of the standard deviation"
    return [
        (
            "step error",
            f"{share} ({step['error']:.1e} of the whole), at the rate {step['rate']:.1f}",
        )
    ]
