"""Gauss rules for the true error. They follow the features that a problem states, and nothing that the solver chose."""

from typing import NamedTuple

import numpy as np


class Density(NamedTuple):
    cells: int  # of equal length, along each coordinate
    points: int  # in each cell; even, or one might fall on the very crack or source that a cell is centred on
    ratio: int  # between the lengths of neighbouring graded cells
    at_ends: float  # the width to which the ends are graded, as a share of the interval


DENSITIES = {1: Density(3000, 8, 2, 2.0**-44), 2: Density(34, 6, 4, 2.0**-26), 3: Density(6, 4, 4, 2.0**-3)}


def gauss_between(edges, count):
    """The nodes and weights of a Gauss rule on each interval between neighbouring edges."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _edges(low, high, features, density):
    span = high - low
    edges = [np.linspace(low, high, density.cells + 1)]
    for place, width in [*features, (low, span * density.at_ends), (high, span * density.at_ends)]:
        distances = width * float(density.ratio) ** np.arange(-1, 64)
        # A feature may jump at its width, so that is an edge even where it is wider than the cells.
        distances = distances[(distances < 2 * span / density.cells) | (distances == width)]
        edges += [[place], place - distances, place + distances]
    return np.unique(np.clip(np.concatenate(edges), low, high))


def product_rule(edges, count=4):
    """Points, one to a row, and their weights, with `count` in each cell between the edges along each coordinate."""
    rules = [gauss_between(np.unique(each), count) for each in edges]
    points, weights = (
        np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(edges))
        for axes in zip(*rules, strict=True)
    )
    return points, weights.prod(axis=1)


def toward(ends, places, layers):
    """The edges of cells that shrink threefold toward each place."""
    distances = (ends[1] - ends[0]) / 3.0 ** np.arange(1, layers + 1)
    return np.r_[ends, np.add.outer(places, np.r_[-distances, 0, distances]).ravel()].clip(*ends)


def graded_rule(box, features):
    """`features` holds pairs of a place and a width for each coordinate."""
    density = DENSITIES[len(box)]
    return product_rule(
        [_edges(*ends, along, density) for ends, along in zip(box, features, strict=True)], density.points
    )


def polar_rule(centre, radii, angles=256):
    """Points and weights between circles, for what kinks or steepens along one. The radii are the rule's edges."""
    r, weights = gauss_between(np.unique(radii), 8)
    z = np.outer(r, np.exp(2j * np.pi * (np.arange(angles) + 0.5) / angles)).ravel()
    return np.column_stack([z.real, z.imag]) + centre, np.repeat(2 * np.pi / angles * r * weights, angles)
