"""Templates of Dakota's preprocessors, with `{name}` and `{name=default}`, as Jinja's."""

import re
from collections.abc import Collection

from ...errors import InputError

PIECE = re.compile(
    r"\\(?P<escaped>[{}])|\{%(?P<block>.*?)%\}(?:\r?\n)?|\{(?P<inline>[^{}\n]*)\}|(?P<brace>\{)",
    re.DOTALL,
)
ASSIGNMENT = re.compile(r"\s*(\w+)\s*=(?!=)(.+)", re.DOTALL)


def as_jinja(label: str, text: str, names: Collection[str]) -> str:
    """An input keeps its own value where the template assigns to it, as it does under Dakota."""

    def translated(piece: re.Match[str]) -> str:
        if piece["escaped"] or piece["brace"]:
            return f"{{{{ '{piece['escaped'] or piece['brace']}' }}}}"
        code = piece["inline"] or piece["block"] or ""
        assignment = ASSIGNMENT.fullmatch(code)
        if not code.strip() or (piece["block"] and not assignment):
            line = text.count("\n", 0, piece.start()) + 1
            raise InputError(
                f"{label}, line {line}: between braces goes a name, a formula or an assignment. "
                "Write the deck's own braces as \\{ and \\}."
            )
        if not assignment:
            return f"{{{{ {code} }}}}"
        name, value = assignment.groups()
        setting = "" if name in names else f"{{% set {name} = {value} %}}"
        return setting if piece["block"] else f"{setting}{{{{ {name} }}}}"

    return PIECE.sub(translated, text)
