# SPDX-License-Identifier: GPL-3.0-or-later
"""A link's settings as plain data, which a SigMF recording stores under "turbomimo:link".

It holds the points and the matrix themselves, since the files that they came from may be gone.
A user's code is only named, and nothing here imports it.
"""

from typing import Any

import numpy as np

from .._base.arguments import Array, whole
from .._base.user_code import is_reference
from .._code.convolutional import conv_code
from .._code.ldpc import ldpc_code, standard_code
from .._code.naming import code_identity
from .._code.own import uncoded
from .._frame import Code, frame_format
from .._ofdm import ofdm_format

VERSION = 3
"""2 added a user's code, and no code. 3 added these keys of a code, which must not be ignored."""
_KEYS_SINCE_3 = {"feedback", "tail_biting", "info_columns", "punctured_columns"}
_KEYS = ("streams", "points", "code", "puncture", "vectors", "fft_size", "cp")
_LONGEST_CODE = 1 << 17

Settings = dict[str, Any]


def plain_points(points: Array) -> list[list[float]]:
    return [[float(point.real), float(point.imag)] for point in np.asarray(points, np.complex64)]


def plain_code(code: Code, reference: str = "") -> dict[str, Any]:
    """`reference` is the "module:name" of a user's code."""
    if code is uncoded():
        return {"name": "none"}
    if not isinstance(code, conv_code | ldpc_code):
        return {"reference": reference, **code_identity(code)}
    if isinstance(code, conv_code):
        return {"generators": list(code.generators), **code._keywords()}
    if code.name:
        return {"name": code.name}
    H = code.H
    return {"bits": H.shape[1], "checks": H.tolil().rows.tolist(), **code._keywords()}


def version_for(plain: dict[str, Any]) -> int:
    """The oldest that has this code, so that earlier releases read what they can."""
    if plain.keys() & _KEYS_SINCE_3:
        return 3
    return 2 if "reference" in plain or plain.get("name") == "none" else 1


def code_in(plain: dict[str, Any]) -> Code:
    if "reference" in plain:
        raise ValueError(
            "the recording was sent with a code of the sender's own, and a file's word is no "
            f"reason to run one. If you have it and trust it, give --code {plain['reference']}"
        )
    if plain.get("name") == "none":
        return uncoded()
    if "generators" in plain:
        keywords = {key: plain[key] for key in ("feedback", "tail_biting") if key in plain}
        return conv_code(plain["generators"], **keywords)
    if "name" in plain:
        return standard_code(str(plain["name"]))
    from scipy.sparse import coo_matrix  # noqa: PLC0415  (slow to import)

    checks = plain["checks"]
    ones = np.array([(row, bit) for row, bits in enumerate(checks) for bit in bits], int)
    if not 0 < plain["bits"] <= _LONGEST_CODE:
        raise ValueError(f"the code must have 1 to {_LONGEST_CODE} bits")
    H = coo_matrix((np.ones(len(ones)), ones.T), (len(checks), plain["bits"]))
    punctured = plain.get("punctured_columns", ())
    return ldpc_code(H, plain.get("info_columns"), punctured_columns=punctured)


def points_in(plain: Any) -> Any:
    """One constellation, or a list of one for each stream."""
    each = [np.array(points, float) @ [1, 1j] for points in plain]
    return each[0] if len(each) == 1 else each


def formats_in(settings: Settings, code: Code) -> tuple[frame_format, ofdm_format]:
    fmt = frame_format(
        settings["streams"],
        points_in(settings["points"]),
        code,
        settings["vectors"],
        puncture=settings["puncture"],
    )
    return fmt, ofdm_format(settings["fft_size"], settings["cp"])


def _stand_in(plain: Any) -> Code:
    """The code, or for a user's, one with which the other settings can be checked."""
    if not isinstance(plain, dict):
        raise TypeError("its code must be an object")
    if "reference" not in plain:
        return code_in(plain)
    if not isinstance(plain["reference"], str) or not is_reference(plain["reference"]):
        raise ValueError("its code's reference must be like module:name")
    whole("its code's k", plain["k"], 1, whole("its code's n", plain["n"], 1))
    return uncoded()


def checked_settings(stored: Any) -> Settings:
    """Refuses what a recording holds unless it makes a link."""
    if not isinstance(stored, dict) or not isinstance(stored.get("version"), int):
        raise ValueError("turbomimo:link must be an object with a version")
    if stored["version"] > VERSION:
        raise ValueError(f"turbomimo:link has version {stored['version']}; upgrade gr-turbomimo")
    if missing := [key for key in _KEYS if key not in stored]:
        raise ValueError(f"turbomimo:link lacks {', '.join(missing)}")
    try:
        formats_in(stored, _stand_in(stored["code"]))
    except (ValueError, TypeError, LookupError, OverflowError) as error:
        raise ValueError(f"turbomimo:link does not describe a link: {error}") from error
    return stored
