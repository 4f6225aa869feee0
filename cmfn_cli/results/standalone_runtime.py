"""A solution exported by cmfn: `solution(x, ...)` gives its values, and nan outside the domain."""

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

PACKED = ""
FORMULAS: list[Any] = []


def _array(entry: dict[str, Any]) -> Any:
    if "bytes" in entry:
        return np.frombuffer(base64.b64decode(entry["bytes"]), entry["type"]).reshape(entry["shape"])
    return entry


DATA: Any = json.loads(zlib.decompress(base64.b64decode(PACKED)), object_hook=_array) if PACKED else {}


def _formula(index: int, points: Any) -> Any:
    return FORMULAS[index](points.T) + np.zeros(len(points))


def _placed(points: Any, place: Any) -> Any:
    points = points.copy()
    for axis, value in place:
        points[:, axis] = value
    return points


def _legendre(edges: Any, degree: int, positions: Any, order: int) -> Any:
    """Each position's cell, and there the Legendre polynomials or their derivatives."""
    cells = np.searchsorted(edges[1:-1], positions, side="right")
    width = edges[cells + 1] - edges[cells]
    values = legvander(2 * (positions - edges[cells]) / width - 1, degree - order)
    return cells, values @ np.polynomial.legendre.legder(np.eye(degree + 1), order) * ((2 / width) ** order)[:, None]


def _taylor_activation(name: str, series: dict[Any, Any]) -> dict[Any, Any]:
    """The activation of a truncated Taylor series, by Horner's rule."""
    zero = min(series)
    value, top = series[zero], max(map(sum, series))
    if name == "sin":
        slopes = [np.sin(value + count * np.pi / 2) for count in range(top + 1)]
    else:
        half, polynomial, slopes = 0.5 if name == "sigmoid" else 1.0, np.polynomial.Polynomial([0, 1]), []
        for count in range(top + 1):
            slopes.append(polynomial(np.tanh(half * value)) * half ** (count + 1) + (1 - half) * (not count))
            polynomial = polynomial.deriv() * np.polynomial.Polynomial([1, 0, -1])
    result = {zero: slopes[top]}
    for count in range(top, 0, -1):
        product = {zero: slopes[count - 1]}
        for first, left in result.items():
            for second, right in series.items():
                if second != zero and (both := tuple(np.add(first, second))) in series:
                    product[both] = product.get(both, 0) + left * right / count
        result = product
    return result


def _network(units: Any, points: Any, alpha: Any) -> Any:
    low, high = np.array(units["box"]).T
    series = {index: np.zeros_like(points) for index in np.ndindex(*np.add(alpha, 1))}
    for index in series:
        if sum(index) < 2:
            series[index] += (np.array(index) if sum(index) else points - (low + high) / 2) * (2 / (high - low))
    for weights, biases in units["layers"]:
        series = {index: values @ weights + biases * (not sum(index)) for index, values in series.items()}
        series = _taylor_activation(units["activation"], series)
    return series[tuple(alpha)] * np.prod([np.prod(np.arange(1, order + 1)) for order in alpha])


def _units(units: Any, points: Any, alpha: Any) -> Any:
    if units["kind"] == "Network":
        return _network(units, points, alpha)
    if units["kind"] == "Varying":
        time = _legendre(units["edges"], units["degree"], points[:, units["axis"]], alpha[units["axis"]])[1]
        return (_units(units["units"], points, alpha)[:, :, None] * time[:, None, :]).reshape(len(points), -1)
    offsets, terms = points[:, units["axes"]] - units["point"], units["terms"]
    if units["kind"] == "SolidTerms":
        offsets = offsets / units["radius"]
        return (offsets[:, None] ** terms[:, :3]).prod(axis=2) * np.linalg.norm(offsets, axis=1)[:, None] ** terms[:, 3]
    zeta, cut = (offsets @ units["frame"])[:, None], units["cut"]
    zeta[np.abs(zeta) < 1e-30] = 1e-30
    logarithm = np.log(zeta / (1 + zeta / cut) * (1 + 1 / cut) / 2 if cut else zeta)
    factor = np.where(terms[:, 2] == 0, 1, np.where(terms[:, 2] == 1, logarithm, logarithm.real))
    return (np.exp(logarithm * terms[:, 0] + logarithm.conj() * terms[:, 1]) * factor).view(float)[:, units["parts"]]


def _part(part: Any, points: Any, alpha: Any) -> Any:
    if part["kind"] == "Combination":
        return _units(part["units"], points, alpha) @ part["coefficients"]
    sizes = part["coefficients"].shape[len(alpha) :]
    axes = [_legendre(*axis) for axis in zip(part["edges"], np.subtract(sizes, 1), points.T, alpha, strict=True)]
    values = part["coefficients"][tuple(cells for cells, _ in axes)]
    for _, table in axes:
        values = np.einsum("ij...,ij->i...", values, table)
    return values


def _function(function: Any, points: Any) -> Any:
    """G plus, for each term, a weighted sum of N and its derivatives at a few places."""
    values = _formula(function["lift"], points)
    for term in function["terms"]:
        for factor, place, alpha in term["stencil"]:
            values += _formula(factor, points) * sum(
                _part(part, _placed(points, place), alpha) for part in term["parts"]
            )
    return values


def _level(shape: Any, points: Any) -> Any:
    """Positive inside the shape, and about the distance near its edge."""
    if isinstance(shape, list):
        left, right = _level(shape[1], points), _level(shape[2], points)
        return np.maximum(left, right) if shape[0] == "+" else np.minimum(left, right if shape[0] == "&" else -right)
    if shape["kind"] == "Ball":
        return shape["radius"] - np.linalg.norm(points - shape["center"], axis=1)
    if shape["kind"] == "Block":
        return np.minimum(points - np.array(shape["bounds"])[:, 0], np.array(shape["bounds"])[:, 1] - points).min(
            axis=1
        )
    if shape["kind"] == "Implicit":
        return np.nan_to_num(_formula(shape["function"], points), nan=-1.0)
    inside, (x, y) = np.zeros(len(points), dtype=bool), points.T
    for (x0, y0), (x1, y1) in zip(shape["vertices"], np.roll(shape["vertices"], 1, axis=0), strict=True):
        inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / ((y1 - y0) or 1))
    return np.where(inside, 1.0, -1.0)


def _contains(points: Any) -> Any:
    low, high = np.array(DATA["box"]).T
    held = ((points >= low - 1e-9 * (high - low)) & (points <= high + 1e-9 * (high - low))).all(axis=1)
    if DATA["region"]:  # a point is on the boundary if one right beside it is inside
        space = points[:, DATA["space"]]
        near = _level(DATA["region"], space) > 0
        for step in DATA["nudges"]:
            near[~near] = _level(DATA["region"], space[~near] + step) > 0
        held &= near
    return held


def solution(*arrays: Any, mode: int = 0, **named: Any) -> Any:
    """Takes an array for each coordinate. A system gives its unknowns along a new first axis; modes count from 1."""
    given = [*arrays, *(named.pop(name) for name in DATA["coordinates"][len(arrays) :])]
    if named or len(given) != len(DATA["coordinates"]):
        raise TypeError(f"give one array for each of {DATA['coordinates']}")
    columns = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in given))
    points = np.stack([column.ravel() for column in columns], axis=1)
    values = np.full((len(DATA["unknowns"]), len(points)), np.nan)
    patches, edges, positions = DATA["modes"][(mode or DATA["mode"]) - 1], DATA["edges"], points[:, DATA["axis"]]
    with np.errstate(all="ignore"):
        slack = 2e-9 * (edges[-1] - edges[0])
        reached = _contains(points) & (positions >= edges[0] - slack) & (positions <= edges[-1] + slack)
        windows = np.searchsorted(edges[1:-1], positions, side="right")
        for window in np.unique(windows[reached]):
            inside = np.flatnonzero(reached & (windows == window))
            for rows in np.array_split(inside, len(inside) // 2000 + 1):
                values[:, rows] = [_function(function, points[rows]) for function in patches[window]]
    return values.reshape(-1, *columns[0].shape) if len(values) > 1 else values.reshape(columns[0].shape)
