"""CF's ``valid_range``, ``valid_min`` and ``valid_max``: a value outside them is missing."""

import functools
import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xcpd._core.notices import notify
from xcpd._engine.caller import warn_caller
from xcpd._parallel.reading import plain

_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_WIDEST_PACKED_BYTES = 4  # CF packs into integers of 8, 16 or 32 bits
_FEWEST_TO_JUDGE = 10  # a round number; fewer rejected values say nothing about their range


def within_valid_range(variable: xr.Variable) -> xr.Variable:
    """Put NaN outside the range, lazily if the variable is. It must be unpacked already."""
    stated = {key: variable.attrs[key] for key in _ATTRIBUTES if key in variable.attrs}
    if not stated or variable.dtype.kind not in "iuf":
        return variable
    said = " and ".join(f"{key}={np.asarray(value).tolist()}" for key, value in stated.items())
    try:
        limits = _limits(stated, variable)
    except ValueError as error:
        warn_caller(f"{said} is ignored, since {error}; correct it in .attrs, or delete it")
        return variable
    mask = functools.partial(_masked, limits=limits, said=said)
    if variable.chunks is None:
        return xr.Variable(variable.dims, mask(variable.to_numpy()))
    meta = np.empty((0,) * variable.ndim, _float_dtype(variable.dtype))
    return xr.Variable(variable.dims, variable.data.map_blocks(mask, dtype=meta.dtype, meta=meta))


def _limits(stated: Mapping[str, object], variable: xr.Variable) -> np.ndarray:
    """The least and the greatest valid value, in the units and the precision of the values."""
    given = [np.ravel(value) for value in stated.values()]  # type: ignore[call-overload]
    limits = _as_stated(dict(zip(stated, given, strict=True)))
    encoding, dtype = variable.encoding, _float_dtype(variable.dtype)
    integers = all(each.dtype.kind in "iu" for each in given)
    if integers and str(encoding.get("_Unsigned")).lower() == "true":
        span = 2.0 ** (8 * np.dtype(encoding.get("dtype", given[0].dtype)).itemsize)
        limits = np.where(np.isfinite(limits) & (limits < 0), limits + span, limits)
    if limits[0] > limits[1]:
        raise ValueError("its minimum is above its maximum")
    if "scale_factor" in encoding or "add_offset" in encoding:
        stored_as_integers = np.dtype(encoding.get("dtype", given[0].dtype)).kind in "iu"
        # Packed integers cannot have a range of floats, so such a range is in physical units.
        if integers or not stored_as_integers:
            # With half a step to spare, rounding cannot reject a value that is on a limit.
            limits = limits + np.array([-0.5, 0.5]) * stored_as_integers
            return _unpacked_limits(limits, encoding, dtype)
    elif variable.dtype.kind == "f" and "dtype" not in encoding and _look_packed(given):
        raise ValueError(
            "it seems to be in packed units, and the variable has lost the encoding that says how "
            "it was packed, as it does in arithmetic"
        )
    with np.errstate(over="ignore"):
        return limits.astype(dtype)


def _as_stated(given: Mapping[str, np.ndarray]) -> np.ndarray:
    """The two limits as floats, which are infinite where there is none."""
    sizes = {"valid_range": 2, "valid_min": 1, "valid_max": 1}
    try:
        numbers = {
            key: value.astype(np.float64).reshape(sizes[key]) for key, value in given.items()
        }
    except (TypeError, ValueError):
        raise ValueError("it does not give one number for each limit") from None
    low, high = numbers.get("valid_range", (-math.inf, math.inf))
    return np.hstack([numbers.get("valid_min", low), numbers.get("valid_max", high)])


def _look_packed(given: list[np.ndarray]) -> bool:
    """A file gives limits the type of the stored values. Python's integers become 64 bits wide."""
    return all(each.dtype.kind in "iu" and each.itemsize <= _WIDEST_PACKED_BYTES for each in given)


def _unpacked_limits(
    limits: np.ndarray, encoding: Mapping[Hashable, object], dtype: np.dtype[np.floating]
) -> np.ndarray:
    """This follows xarray's arithmetic on the values, so that both are rounded alike."""
    limits = limits.astype(dtype)
    limits *= np.asarray(encoding.get("scale_factor", 1)).item()
    limits += np.asarray(encoding.get("add_offset", 0)).item()
    return np.sort(limits)  # a negative factor swaps them


def _float_dtype(dtype: np.dtype[np.generic]) -> np.dtype[np.floating]:
    """The narrowest that holds these values, and NaN."""
    return np.result_type(dtype, np.float16 if dtype.kind == "f" else np.float32)


def _masked(chunk: np.ndarray, limits: np.ndarray, said: str) -> np.ndarray:
    values = plain(chunk).astype(limits.dtype, copy=False)
    outside = (values < limits[0]) | (values > limits[1])
    if not outside.any():
        return values
    rejected = values[outside]
    valid = values.size - rejected.size - np.count_nonzero(np.isnan(values))
    # One value that is repeated is a code for "missing". Many different ones are measurements.
    if rejected.size > max(valid, _FEWEST_TO_JUDGE) and rejected.min() < rejected.max():
        notify(
            f"many values lie outside {said}, and count as missing; if their units were changed "
            "after that was set, correct it in .attrs, or delete it",
            UserWarning,
        )
    return np.where(outside, np.nan, values)
