# SPDX-License-Identifier: GPL-3.0-or-later
"""The shapes of `detect`'s arguments, reduced to one axis of vectors.

y sets the batch: its axes before the antennas. The others are read as they stand if they can be,
with NumPy's broadcasting. Only one that cannot is read without its axes of size 1.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Array, bits_per_vector, numeric, wrong_shape

Shape = tuple[int, ...]


def _as_it_stands(array: Array, batch: Shape, item: Shape) -> Array | None:
    """(1 or n, *item), if the array is items whose leading axes broadcast to the batch."""
    leading = array.shape[: max(0, array.ndim - len(item))]
    if array.shape != leading + item or len(leading) > len(batch):
        return None
    if any(size not in (1, full) for size, full in zip(leading[::-1], batch[::-1], strict=False)):
        return None
    if leading != batch and math.prod(leading) != 1:
        array = np.ascontiguousarray(np.broadcast_to(array, batch + item))
    return array.reshape(-1, *item)


def _squeezed(array: Array, batch: Shape, item: Shape) -> Array | None:
    """The same, if it is an item for each vector or one for all, but for axes of size 1."""
    shapes = [[size for size in shape if size != 1] for shape in (array.shape, batch + item, item)]
    return array.reshape(-1, *item) if shapes[0] in shapes[1:] else None


def _items(array: Array, batch: Shape, *items: Shape) -> Array | None:
    """By the first reading that fits."""
    readings = (read(array, batch, item) for read in (_as_it_stands, _squeezed) for item in items)
    return next((found for found in readings if found is not None), None)


def vectors_and_channels(y: ArrayLike, H: ArrayLike) -> tuple[Shape, Array, Array]:
    """The batch's shape, (n, rx) vectors and (1 or n, rx, tx) matrices."""
    received, channel = numeric("y", y, np.complex64), numeric("H", H, np.complex64)
    if received.ndim == 0:
        raise wrong_shape("y", "(..., rx)", received)
    if channel.ndim >= 2:
        rx, tx = channel.shape[-2:]
        if not (1 <= tx <= 8 and 1 <= rx <= 64):
            limits = "(..., rx, tx) with 1 <= tx <= 8 streams, 1 <= rx <= 64"
            raise wrong_shape("H", limits, channel)
        batches = [
            received.shape[: received.ndim - len(end)]
            for end in ((rx,), (rx, 1))
            if received.shape[-len(end) :] == end
        ]
        if rx == 1 and received.shape in ((received.size,), (1, received.size)):
            batches.append((received.size,))  # one antenna's samples
        for read in (_as_it_stands, _squeezed):
            for batch in batches:
                if (matrices := read(channel, batch, (rx, tx))) is not None:
                    return batch, received.reshape(-1, rx), matrices
    sizes = ", ".join(map(str, received.shape))
    expected = f"(..., rx, tx) = ({sizes}, tx) or ({received.shape[-1]}, tx), to match y"
    raise wrong_shape("H", expected, channel)


def noise_of(noise_var: ArrayLike, batch: Shape, rx: int) -> Array:
    """(1 or n,) variances, or (1 or n, rx, rx) covariances."""
    noise = numeric("noise_var", noise_var, None)
    is_variance = noise.shape in (batch, (1, 1)) and noise.dtype.kind != "c"
    found = noise.reshape(-1) if is_variance else _items(noise, batch, (rx, rx), ())
    if found is None:
        covariance = f"for a covariance, (rx, rx) = {(rx, rx)} or {(*batch, rx, rx)}"
        raise wrong_shape("noise_var", f"() or {batch} or, {covariance}", noise)
    if found.ndim == 3 and (rx > 1 or noise.ndim > 2 or noise.dtype.kind == "c"):
        return numeric("noise_var", found, np.complex128)
    variance = numeric("noise_var", found, np.float64).reshape(-1)
    if not np.all(variance > 0):
        advice = f"; a covariance for all would be (1, {rx}, {rx}) here" * (batch == (rx, rx))
        raise ValueError(f"noise_var must be above 0, not {variance[~(variance > 0)][0]}{advice}")
    return variance


def priors_of(priors: ArrayLike, batch: Shape, points: list[Array]) -> Array:
    """(n, bits of a vector)."""
    llrs, bits = numeric("priors", priors, np.float32), bits_per_vector(points)
    items: list[Shape] = [(bits,)]
    if len({len(each) for each in points}) == 1:
        items.append((len(points), bits // len(points)))
    found = _items(llrs, batch, *items)
    if found is None:
        shapes = " or, by stream and bit, ".join(str(batch + item) for item in items)
        raise wrong_shape("priors", f"(..., bits of a vector) = {shapes}", llrs)
    return np.ascontiguousarray(np.broadcast_to(found.reshape(-1, bits), (math.prod(batch), bits)))
