"""Orders of elimination. Each gives a place to every cell, and the depth of the cut between each place and the next."""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array

Dissection = tuple[Array, Array]


def _flattened(root: Any, halves: Callable[[Any], Any]) -> Dissection:
    """`halves` gives a part's two halves, or for a single cell its number."""
    order, seams, waiting = [], [], [(root, 0)]
    while waiting:
        part, depth = waiting.pop()
        seams.append(depth - 1)
        while isinstance(found := halves(part), list):
            part, depth = found[0], depth + 1
            waiting.append((found[1], depth))
        order.append(found)
    return np.argsort(order), np.array(seams[1:], dtype=int)


def grid_dissection(shape: tuple[int, ...]) -> Dissection:
    """George's nested dissection: always across the longest side."""

    def halves(cells: Array) -> Any:
        return cells.item() if cells.size == 1 else np.array_split(cells, 2, axis=int(np.argmax(cells.shape)))

    return _flattened(np.arange(np.prod(shape)).reshape(shape), halves)


def agglomeration(count: int, pairs: Array) -> Dissection:
    """Joins, again and again, the two clusters that make the smallest front. `pairs` has a row for each joint.

    A mesh graded toward a point is then eliminated ring by ring, where straight cuts would cross every ring.
    """
    neighbours: list[dict[int, int]] = [{} for _ in range(count)]
    for first, second in np.r_[pairs, pairs[:, ::-1]].tolist():
        neighbours[first][second] = neighbours[first].get(second, 0) + 1
    rims = [sum(each.values()) for each in neighbours]
    children = dict[int, list[int]]()
    alive = set(range(count))

    def offer(first: int, second: int) -> tuple[float, int, int]:
        return rims[first] + rims[second] - 1.7 * neighbours[first][second], first, second  # mostly what is left over

    offers = [offer(first, second) for first, each in enumerate(neighbours) for second in each if first < second]
    heapq.heapify(offers)
    while len(alive) > 1:
        first, second = heapq.heappop(offers)[1:] if offers else sorted(alive)[:2]
        if first in alive and second in alive:
            joined = len(neighbours)
            # The larger comes first, since the second is the one that is folded in.
            children[joined] = sorted((first, second), key=lambda cluster: -rims[cluster])
            alive ^= {first, second, joined}
            neighbours.append({})
            for other in (neighbours[first].keys() | neighbours[second].keys()) - {first, second}:
                shared = neighbours[other].pop(first, 0) + neighbours[other].pop(second, 0)
                neighbours[joined][other] = neighbours[other][joined] = shared
            rims.append(sum(neighbours[joined].values()))
            for other in neighbours[joined]:
                heapq.heappush(offers, offer(joined, other))
    return _flattened(alive.pop(), lambda cluster: children.get(cluster, cluster))
