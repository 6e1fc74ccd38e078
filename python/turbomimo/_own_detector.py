# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's function in the place of a detector."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ._base.arguments import Array, numeric, wrong_shape
from ._base.callbacks import expect_callbacks
from ._base.user_code import FirstError, name_of

ARGUMENTS = ("y", "H", "noise_var", "points", "priors")
Detector = Callable[..., Any]


def checked_function(function: Any) -> Detector:
    wanted = f"a function of ({', '.join(ARGUMENTS)})"
    if not callable(function):
        raise TypeError(f"detector must be a name or {wanted}, not {type(function).__name__}")
    try:
        inspect.signature(function).bind(*ARGUMENTS)
    except TypeError as error:
        raise TypeError(f"the detector {name_of(function)} must be {wanted}: {error}") from None
    except ValueError:  # a compiled function may have no signature
        pass
    checked: Detector = function
    return checked


def checked_calls(function: Detector) -> Detector:
    """The same function, but it returns single precision of the right shape, or raises."""
    subject = f"the result of the detector {name_of(function)}"

    def call(y: Array, H: Array, noise_var: Any, points: Any, priors: Array) -> Array:
        shape = priors.shape
        result = function(y, H, noise_var, points, priors)
        if result is None:
            raise TypeError(f"{subject} is None: it has to return its LLRs")
        llrs = numeric(
            subject, result.extrinsic if hasattr(result, "extrinsic") else result, np.float32
        )
        if llrs.shape != shape:
            raise wrong_shape(subject, f"(vectors, bits of a vector) = {shape}", llrs)
        return llrs

    return call


def survived_calls(function: Detector) -> Detector:
    """For a block: a failure is shown if it is the first, and returns None."""
    checked, first = checked_calls(function), FirstError(f"the detector {name_of(function)}")
    expect_callbacks()

    def call(y: Array, H: Array, noise_var: Any, points: Any, priors: Array) -> Any:
        try:
            return checked(y, H, noise_var, points, priors)
        except BaseException as error:  # sys.exit() too
            first.show(
                error, f" on H of shape {H.shape} and noise_var of shape {np.shape(noise_var)}"
            )
            return None

    return call
