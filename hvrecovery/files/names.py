"""What the name of a column or variable suggests that it is. Its values have the last word."""

import re

_UNIT = re.compile(
    r"\s*(?:\([^()]*\)|\[[^\d\]][^\]]*\])$"
    r"|[_/ ](?:[mcku]?m|[mun]?s|secs?|seconds|min|h|hrs?|hours|d|days?|yrs?|years|deg|[kM]?[Hh]z)$",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"(?:(?:flow|physical|simulation|sim|solution|elapsed|total)[-_ ]?)?times?(?:[_ ]?stamp)?"
    r"|elapsed|zeit|temps|tiempo|date|days?|hours?|years?"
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
_ID = re.compile(
    r"(?:.*[-_ ])?(?:id|name|no\.?|nr\.?|num|number|index|label)|(?:run|case|sample|job)(?:id|name)"
    r"|idx|run|sample|case|experiment|member|ens(?:emble)?|real(?:i[sz]ation)?|sim(?:ulation)?"
    r"|trial|job|scenario|design(?: point)?|draw"
)


def without_unit(name: str) -> str:
    """T for "T (K)", and time for "time_s"."""
    return _UNIT.sub("", name).strip() or name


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


def natural(name: str) -> list[str | int]:
    """A key that sorts h2 before h10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d{1,18})", name))]
