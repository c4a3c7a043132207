"""A certificate as JSON data and as text."""

from typing import Any

import numpy as np

from ..sparse.nullspace.certificate import Certificate

PLAIN = (
    "k verdict alpha_lower alpha_upper tolerance support stopped solver shape rank "
    "linear_programs seconds"
)
MOST_LISTED = 20


def summarise(found: Certificate, largest: bool) -> dict[str, Any]:
    """`largest` says that the largest k was sought, not a given one."""
    witness = found.witness
    return {
        "format_version": 1,
        **{name: getattr(found, name) for name in PLAIN.split()},
        "k_max": found.k_max if largest else None,
        "k_max_upper": found.k_max_upper if largest else None,
        "witness": witness and {name: np.asarray(x).tolist() for name, x in vars(witness).items()},
    }


def describe(found: Certificate, largest: bool, names: list[str] | None = None) -> str:
    """`names` replace the columns' numbers."""

    def listed(columns: Any, values: Any = None) -> str:
        words = [names[i] if names else str(i) for i in columns]
        if values is not None:
            words = [f"{word}: {values[i]:.6g}" for word, i in zip(words, columns, strict=True)]
        if len(words) > MOST_LISTED:
            words = [*words[:MOST_LISTED], "…"]
        return ", ".join(words)

    k = found.k
    lower = found.alpha_lower
    upper = found.alpha_upper
    meaning = {
        "holds": f"basis pursuit recovers every {k}-sparse signal",
        "fails": f"basis pursuit does not single out every {k}-sparse signal",
        "undecided": f"α_{k} is within {found.tolerance:.1g} of 1/2, too near to tell"
        if lower == upper
        else "the bounds do not exclude 1/2",
    }
    rows = {"matrix": "{} × {}, rank {}".format(*found.shape, found.rank)}
    if largest:
        rows["k_max"] = f"{found.k_max}"
        if found.k_max != found.k_max_upper:
            rows["k_max"] += f" certified, at most {found.k_max_upper}"
    rows["verdict"] = f"{found.verdict}: {meaning[found.verdict]}"
    outward = np.floor(lower * 1e8) / 1e8, np.ceil(upper * 1e8) / 1e8
    rows[f"α_{k}"] = f"{lower:.8g}" if lower == upper else "{:.8g} to {:.8g}".format(*outward)
    if found.support:
        rows["support"] = listed(found.support)
    if witness := found.witness:
        rows["witness"] = (
            f"for k = {witness.k}, the signal "
            f"{{{listed(np.flatnonzero(witness.signal), witness.signal)}}} has ℓ¹ norm "
            f"{np.abs(witness.signal).sum():.6g}; another with the same data has "
            f"{np.abs(witness.rival).sum():.6g} (--json prints both)"
        )
    rows["time"] = f"{found.seconds:.2f} s"
    if found.stopped:
        rows["time"] += f", stopped by {found.stopped}"
    return "\n".join(f"{name:<9}{text}" for name, text in rows.items())
