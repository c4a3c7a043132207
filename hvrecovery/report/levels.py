"""The lines of a report about levels and the mesh's error, from the contents of summary.json."""

from typing import Any

from ..surrogate.cautions import percent

VERDICTS = {
    (): "Both errors are small.",
    ("solves",): "More solves would help; a finer mesh would not.",
    ("mesh",): "A finer mesh would help; more solves would not.",
    ("solves", "mesh"): "Both more solves and a finer mesh would help.",
}


def mesh_rows(numbers: dict[str, Any]) -> list[tuple[str, str]]:
    """Of one output, as labels and texts."""
    mesh = numbers.get("mesh")
    if not mesh:
        return []
    changes = ", ".join(map(percent, mesh["corrections"]))
    if not mesh["converges"]:
        return [("mesh error", f"does not converge: the refinements changed it by {changes}")]
    share = f"{percent(numbers['mesh_error_vs_std'])} of the standard deviation"
    rate = f"{'observed' if mesh['rate_is_observed'] else 'assumed'} rate {mesh['rate']:.1f}"
    rows = [("mesh error", f"{share} ({numbers['mesh_error']:.1e} of the whole), at the {rate}")]
    if text := verdict(mesh):
        rows.append(("", text))
    return rows


def verdict(mesh: dict[str, Any]) -> str:
    """Empty if the method has no error of its own to compare."""
    return "" if mesh["would_help"] is None else VERDICTS[tuple(mesh["would_help"])]


def level_lines(summary: dict[str, Any]) -> list[str]:
    """A table of the levels, with each one's part of the first output's error."""
    if checked := summary.get("mesh_check"):
        names = ", ".join(level["name"] for level in checked)
        return ["", f"Mesh check: {checked[-1]['samples']} solves on each of {names}"]
    if "multilevel" not in summary:
        return []
    parts = {part["level"]: part for part in summary["parts"] or ()}
    lines = ["", f"{'Levels':<20} {'solves':>9} {'s each':>9}  error in {summary['output']}"]
    for level in summary["multilevel"]:
        if level["dropped"]:
            remark = "dropped: it does not help, and only measures the mesh's error"
        elif part := parts.get(level["name"]):
            what = f"its correction to {part['minus']}" if part["minus"] else "the level itself"
            remark = f"{percent(part['error_vs_std'])} of the std, from {what}"
        else:
            remark = "none: it serves other outputs"
        seconds = f"{level['seconds_per_solve']:.2g}" if "seconds_per_solve" in level else ""
        lines.append(f"  {level['name']:<18} {level['samples']:>9,} {seconds:>9}  {remark}")
    return lines
