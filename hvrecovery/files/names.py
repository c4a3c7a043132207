"""What the name of a column or variable suggests that it is. Its values have the last word."""

import re
from collections.abc import Callable, Sequence

_UNIT = re.compile(
    r"\s*(?:\((?:[^()]|\([^()]*\))*\)|\[[^\d\]][^\]]*\])$"
    r"|[_/ ](?:[mcku]?m|[mun]?s|secs?|seconds|min|h|hrs?|hours|d|days?|yrs?|years|deg|[kM]?[Hh]z)$",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?:(?:flow|physical|simulation|sim|solution|elapsed|total)[-_ ]?)?times?(?:[_ ]?stamp)?"
    r"|elapsed|zeit|temps|tiempo|date|days?|hours?|months?|years?"
)
_STEP = re.compile(r"(?:time[_ ]?)?step|iter(?:ation)?|increment|frame|cycle")
_PLACE = re.compile(
    r"(?:(?:coord(?:inate)?s?|pos(?:ition)?)[_. ]?)?[xyz]"
    r"(?:[-_ ]?(?:coord(?:inate)?|pos(?:ition)?|location))?"
    r"|points[:_][012]|lat(?:itude)?|lon(?:gitude)?|easting|northing"
)
_OTHER_AXIS = re.compile(
    r"[rs]|radius|depth|height|elevation|position|distance|arc[_ ]?length|chainage|angle|theta|phi"
    r"|wavelength|level|layer"
)
_FREQUENCY = re.compile(r"f|freq(?:uency)?|omega")
_LABEL = re.compile(r"well|bore(?:hole)?|gauge|sensor|station|site|probe|channel|node|element|cell")
_ID = re.compile(
    r"(?:.*[-_ ])?(?:id|name|no\.?|nr\.?|num|number|index|label)|(?:run|case|sample|job)(?:id|name)"
    r"|idx|run|sample|case|experiment|member|ens(?:emble)?|real(?:i[sz]ation)?|sim(?:ulation)?"
    r"|trial|job|scenario|design(?: point)?|draw"
)


def without_unit(name: str) -> str:
    """T for "T (K)", and time for "time_s"."""
    return _UNIT.sub("", name).strip() or name


def unit_in(name: str) -> str:
    """K for "T (K)". An ending is a unit only on an axis: "time_s" has one, and "k_s" has none."""
    name = name.partition(" @")[0]
    unit = name[len(without_unit(name)) :].strip()
    if unit.startswith(("(", "[")):
        return "" if "yy" in unit.lower() else unit[1:-1].strip()  # which is a date's format
    if not unit or not is_axis(name):
        return ""
    return (
        unit.lstrip("_/")[:-2] + "Hz" if unit.lower().endswith("hz") else unit.lstrip("_/").lower()
    )


def is_time(name: str) -> bool:
    bare = without_unit(name)
    return bare == "t" or bool(_TIME.fullmatch(bare.casefold()))  # T is a temperature


def is_step(name: str) -> bool:
    """Whether it names the time, or a count of steps."""
    return is_time(name) or bool(_STEP.fullmatch(name.casefold()))


def is_place(name: str) -> bool:
    """Whether it names a coordinate in space."""
    return bool(_PLACE.fullmatch(without_unit(name).casefold()))


def is_frequency(name: str) -> bool:
    return bool(_FREQUENCY.fullmatch(without_unit(name).casefold()))


def is_axis(name: str) -> bool:
    """Whether curves and fields are often given along something of this name."""
    bare = without_unit(name).casefold()
    return (
        is_step(name) or is_place(name) or is_frequency(name) or bool(_OTHER_AXIS.fullmatch(bare))
    )


def is_id(name: str) -> bool:
    """Whether runs are often told apart by something of this name."""
    return bool(_ID.fullmatch(name.casefold()))


def is_label(name: str) -> bool:
    """Whether numbers of this name only name things, so that nothing lies between two of them."""
    return is_id(name) or bool(_LABEL.fullmatch(name.casefold()))


def matched(wanted: Sequence[str], given: Sequence[str]) -> list[int | None]:
    """Return the place of each wanted name among the given ones, or None if it has no clear one.

    The closest spelling counts: the same, then with another unit, then in another case.
    """
    places: list[int | None] = [None] * len(wanted)
    for spell in (str, without_unit, str.casefold, lambda name: without_unit(name).casefold()):
        if None not in places:
            break
        taken = set(places)
        ours = _by_spelling(spell, {i: name for i, name in enumerate(wanted) if places[i] is None})
        theirs = _by_spelling(spell, {j: name for j, name in enumerate(given) if j not in taken})
        for key in ours.keys() & theirs.keys():
            (i, *others), (j, *rivals) = ours[key], theirs[key]
            if not (others or rivals) and _may_be_alike(wanted[i], given[j]):
                places[i] = j
    return places


def _by_spelling(spell: Callable[[str], str], names: dict[int, str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for place, name in names.items():
        places.setdefault(spell(name), []).append(place)
    return places


def _may_be_alike(first: str, second: str) -> bool:
    """The time t is not T, and k_h is not k_s."""
    if first == second:
        return True
    endings = [each.casefold() for each in (first, second) if each != without_unit(each)]
    are_apart = len(set(endings)) == 2 and not all(
        unit_in(each) or each.endswith((")", "]")) for each in (first, second)
    )
    return is_time(first) == is_time(second) and not are_apart


def natural(name: str) -> list[str | int]:
    """A key that sorts h2 before h10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d{1,18})", name))]
