"""Arrays as JSON, in the form that `unpack` in responses.js reads."""

import base64
from typing import Any

import numpy as np


def packed(array: np.ndarray, *, exact: bool = False) -> dict[str, Any]:
    """Numbers are in single precision, times a `scale` that keeps them in range, unless `exact`."""
    scale = 1.0
    if array.dtype.kind in "iu":
        kind = "u2" if array.max(initial=0) < 2**16 else "u4"
    elif exact:
        kind = "f8"
    else:
        kind = "f4"
        scale = float(np.abs(array[np.isfinite(array)]).max(initial=0)) or 1.0
        array = array / scale
    data = base64.b64encode(array.astype(f"<{kind}").tobytes()).decode()
    return {"kind": kind, "scale": scale, "data": data}
