"""The short report that a command prints, from the contents of summary.json."""

import textwrap
from typing import Any

import numpy as np

from ..wording import counted, listed, percent, rounded, with_digits
from .blocks import Facts, as_lines
from .errors import NEGLIGIBLE, error_rows, interval_text, mesh_rows
from .ranking import ranking


def as_text(summary: dict[str, Any]) -> str:
    """The report that a command prints."""
    counts = [counted(len(summary["parameters"]), "input")]
    if summary["samples"]:
        reused = (
            f" ({summary['samples_reused']:,} from the store)" if summary["samples_reused"] else ""
        )
        counts.append(f"{summary['samples']:,} samples{reused}")
    if chosen := summary.get("samples_chosen"):
        counts.append(f"{chosen:,} of them chosen by a kernel")
    counts.append(counted(summary["ranks"], "rank"))
    lines = [f"Method {summary['method']}: {', '.join(counts)}"]
    if "choice" in summary:
        lines.append(f"Picked {summary['choice']}.")
    if "read" in summary:
        lines += ["", *_reading_lines(summary["read"], summary["parameters"])]
    for name, numbers in {**summary["fields"], **summary["quantities"]}.items():
        lines += ["", *_output_lines(name, numbers, summary["parameters"])]
    lines += _level_lines(summary)
    lines += _method_lines(summary)
    outputs = [*summary["fields"].values(), *summary["quantities"].values()]
    for advice in dict.fromkeys(text for each in outputs for text in each["advice"] or ()):
        lines += ["", *textwrap.wrap(advice, 100)]
    seconds = {phase: time for phase, time in summary["seconds"].items() if time}
    if seconds.get("other", 0) < 0.05:
        seconds.pop("other", None)
    times = [f"{phase} {time:.1f} s" for phase, time in seconds.items()]
    lines += ["", "Time: " + ", ".join(times)]
    lines += as_lines([], summary.get("warnings", []))
    return "\n".join(lines)


def _level_lines(summary: dict[str, Any]) -> list[str]:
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


def _reading_lines(read: dict[str, Any], parameters: list[str]) -> list[str]:
    """What `fit` took for what."""
    ids = " and ".join(read["ids"])
    rows = [("ids", ids if read["by_id"] else f"{ids or 'none'}; points and results go row by row")]
    columns = read["inputs"] or parameters
    pairs = zip(parameters, columns, strict=True)
    inputs = listed([name if name == column else f"{name} = {column}" for name, column in pairs])
    rows.append(("inputs", inputs if read["inputs"] else f"{inputs}, by the order of the columns"))
    axes = [f"{name} ({text})" for name, text in read["axes"].items()]
    if read["time"] is not None:
        axes.append(f"the one step at {read['time']:.7g}")
    if read["interpolated"]:
        axes.append("interpolated where the runs differ")
    rows.append(("axes", listed(axes) or "none"))
    outputs = [
        f"{name} ({' × '.join(map(str, shape))})" if shape else name
        for name, shape in read["outputs"].items()
    ]
    rows.append(("outputs", listed(outputs, 30)))
    rows += [
        ("left out", f"{place}: {listed(names, 30)}") for place, names in read["left_out"].items()
    ]
    indents = [(f"  {label:<20} ", text) for label, text in rows]
    wrapped = [
        textwrap.wrap(text, 100, initial_indent=start, subsequent_indent=" " * 23)
        for start, text in indents
    ]
    return ["Read", *(line for lines in wrapped for line in lines)]


def _output_lines(name: str, numbers: dict[str, Any], parameters: list[str]) -> list[str]:
    errors = [*error_rows(numbers), *mesh_rows(numbers)]
    is_fit = numbers["standard_error"] is None  # whose error comes first
    rows = errors.copy() if is_fit else []
    title = name
    if numbers["shape"]:
        title += f": {np.prod(numbers['shape']):,} values, in the {numbers['norm']} norm"
    rows += (
        _field_rows(numbers["extremes"], numbers["norm"])
        if numbers["shape"]
        else _number_rows(numbers)
    )
    if numbers["moments_from"] == "samples":
        rows.append(("", "These statistics are the solves' own, since the fit is poor."))
    if not is_fit:
        return [title, *Facts(rows + errors).lines()]
    if "polynomial_error_vs_std" not in numbers:  # else the fit is that of a mere stand-in
        fit = numbers["fit"]
        if numbers["terms"]:
            rows.append(("terms", f"{numbers['terms']:,}{_about_the_fit(fit)}"))
        if fit.get("verdict") or not numbers["terms"]:
            rows.append(("best fit", fit.get("verdict") or fit.get("solver", numbers["response"])))
        estimates = fit.get("estimates", {})
        rows += [
            (f"  {key}", f"{100 * error:.3g}% error")
            for key, error in estimates.items()
            if len(estimates) > 1 and error < 2
        ]
    return [title, *Facts(rows + _sobol_rows(numbers, parameters)).lines()]


def _number_rows(numbers: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (key, f"{numbers[key]:.6g}{interval_text(numbers.get(f'{key}_interval'), numbers['std'])}")
        for key in ("mean", "std")
    ]
    if numbers["std"] and "quantiles" in numbers:
        ends = numbers.get("quantile_intervals")
        for k, label in ((0, "5% quantile"), (-1, "95% quantile")):
            value = with_digits(numbers["quantiles"][k], numbers["std"])
            rows.append((label, value + interval_text(ends and ends[k], numbers["std"])))
    if share := numbers.get("chance_missing"):
        rows.append(("missing", f"in {share:.1%} of the samples; the above are of the others"))
    return rows


def _field_rows(extremes: dict[str, Any], norm: str) -> list[tuple[str, str]]:
    std, of = extremes["std"], " of the length" * extremes["of_length"]
    least, most = (
        f"{each:.4g}" if norm == "balanced" else with_digits(each, std) for each in extremes["mean"]
    )
    rows = [(f"mean{of}", f"{least} to {most}, largest at {extremes['largest_mean_at']}")]
    where = f"up to {rounded(std, 3)}, at {extremes['largest_std_at']}"
    rows.append((f"std{of}", where if std else "0"))
    reaches = [extremes.get(f"{key}_within", 0) for key in ("mean", "std")]
    if max(reaches) > NEGLIGIBLE * std:
        rows.append(
            ("", "Each mean is within {:.2g}, and each std within {:.2g}.".format(*reaches))
        )
    if share := extremes.get("chance_missing"):
        rows.append(("missing", f"a value in up to {share:.1%} of the samples"))
    return rows


def _sobol_rows(numbers: dict[str, Any], parameters: list[str]) -> list[tuple[str, str]]:
    def cell(index: float, interval: list[float] | None) -> str:
        ends = " ({:.3f} to {:.3f})".format(*interval) if interval else ""
        return f"{index:.3f}{ends}"

    if shares := numbers.get("shapley"):
        ends = numbers.get("shapley_interval")
        leading = np.argsort(shares)[::-1][:6]
        heading = "shares of the variance"
        return [
            ("Shapley effects", heading),
            *((f"  {parameters[j]}", cell(shares[j], ends and ends[j])) for j in leading),
        ]
    intervals = numbers["sobol_total_interval"]
    ranks = ranking(np.array(numbers["sobol_total"]), intervals and np.array(intervals), most=6)
    if not any(numbers["sobol_total"]):
        return []

    width = 22 if intervals else 5
    heading = f"{'total':<{width}}  {'first':<{width}}  {'rank' if intervals else ''}"
    rows = [("Sobol indices", heading)]
    for j, places in ranks.shown.items():
        cells = [
            cell(numbers[key][j], intervals and numbers[f"{key}_interval"][j])
            for key in ("sobol_total", "sobol_first")
        ]
        if intervals:
            cells.append(" to ".join(map(str, sorted(set(places)))) if places else "unknown")
        rows.append((f"  {parameters[j]}", "  ".join(cells)))
    if intervals and ranks.others:
        label = counted(ranks.others, "other") if ranks.shown else "all"
        rows.append((f"  {label}", f"at most {ranks.others_below:.3f} each"))
    for name, group in numbers["sobol_groups"].items():
        if group["size"] < len(parameters):
            cells = [cell(group[key], group.get(f"{key}_interval")) for key in ("total", "first")]
            rows.append((f"  {name} (group)", "  ".join(cells)))
    return rows


def _method_lines(summary: dict[str, Any]) -> list[str]:
    lines = [
        f"Random field: {counted(each['terms'], 'term')}, which hold {each['captured']:.1%} of its "
        "variance; the rest is not in these results"
        for each in summary.get("random_fields", ())
    ]
    if record := summary.get("galerkin"):
        operator = "exact" if record["exact_operator"] else "projected"
        lines += [
            f"System: {record['unknowns']:,} unknowns, {record['blocks']:,} blocks, "
            f"{operator} operator of order {record['projection_order']}",
            f"  {record['iterations']} {record['ksp_type']} iterations, "
            f"{record['cost']:,} sparse products",
        ]
        lines += _spectrum_lines(record["spectrum"]) if "spectrum" in record else []
    if record := summary.get("reduced"):
        line = f"Basis: {counted(record['basis'], 'vector')}"
        if record["terms"]:
            line += f"; operator: {counted(record['terms']['operator'], 'term')}"
        if "points" in record:
            line += f"; {counted(record['points'], 'quadrature point')}"
        lines.append(f"{line}; a reduced solve takes {1e3 * record['seconds_per_solve']:.2g} ms")
    if "stopped_by" in summary:
        measured = [each for each in summary["history"] if "error_vs_std" in each]
        steps = ", ".join(f"{each['samples']}: {each['error_vs_std']:.2g}" for each in measured)
        lines += textwrap.wrap(
            f"Sampling ended by the {summary['stopped_by']}. Errors at {steps}", 100
        )
    record = summary.get("collocation", {})
    if "stopped_by" in record:
        lines.append(
            f"Refinement ended by the {record['stopped_by']}; margin {record['margin']:.2g}; "
            f"{record['checks']} solves off the grid measured the error"
        )
    if "cost" in record:
        lines.append(f"{record['iterations']:,} iterations, {record['cost']:,} sparse products")
    if summary["terms"] and summary["error_estimate"] is None and summary["test_error"] is None:
        lines.append("This method has no error estimate; --test-samples measures the error.")
    return ["", *lines] if lines else []


def _spectrum_lines(spectrum: dict[str, Any]) -> list[str]:
    lines = []
    for label, key in (("K", "matrix"), ("preconditioned", "preconditioned")):
        ends = spectrum[key]
        line = f"  {label:<15} eigenvalues {ends['least']:.4g} to {ends['greatest']:.4g}"
        if ends["condition"]:
            line += f", condition {ends['condition']:.4g}, at most {ends['iterations']} iterations"
        lines.append(line)
    if bounds := spectrum["preconditioned_bounds"]:
        lines.append(f"  {'bound (5.27)':<15} eigenvalues {bounds[0]:.4g} to {bounds[1]:.4g}")
    kinds = {tuple(sorted(k for _, k in each["alpha"])): each for each in spectrum["couplings"]}
    for degrees, each in list(kinds.items())[:4]:
        ranges = ["{:.4g} to {:.4g}".format(*each[key]) for key in ("range", "bounds")]
        label = f"G{list(degrees)}"
        lines.append(f"  {label:<15} eigenvalues {ranges[0]}, bound (5.26) {ranges[1]}")
    return lines


def _about_the_fit(fit: dict[str, Any]) -> str:
    text = f" of {fit['candidates']:,} candidates" if "candidates" in fit else ""
    text += f", by {fit['solver']}" if "solver" in fit else ""
    return text + (f", duality gap {fit['gap']:.0e}" if fit.get("gap") else "")
