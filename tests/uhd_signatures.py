# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks calls against gr-uhd without a device."""

import re


def fits(block_class, method, arguments):
    """Whether one of the signatures that gr-uhd's bindings declare takes these arguments."""
    pattern = rf"{method}\(self: [\w.]+(.*)\) ->"
    for signature in re.findall(pattern, getattr(block_class, method).__doc__):
        parameters = [p.split(": ")[1] for p in signature.split(", ")[1:]]
        names = [
            {c.__name__ for c in type(a).__mro__} | ({"float"} if type(a) is int else set())
            for a in arguments
        ]
        kinds = [re.split(r"[.:]", p.split(" = ")[0])[-1] for p in parameters]
        given = len(arguments) <= len(kinds) and all(
            k in n for k, n in zip(kinds, names, strict=False)
        )
        if given and all(" = " in p for p in parameters[len(arguments) :]):
            return True
    return False
