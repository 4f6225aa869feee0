"""The dominant eigenvalues of an operator, by block Arnoldi.

SciPy's ARPACK iterates on one vector, and so can miss the copies of a repeated eigenvalue.
"""

from collections.abc import Callable

import numpy as np

from cmfn_cli.arrays import Array


def dominant(
    operator: Callable[[Array], Array], start: Array, count: int, accuracy: float, spare: int = 0
) -> tuple[Array, Array, Array]:
    """The `count` eigenvalues largest in size, with vectors and relative misfits.

    It sees multiplicities up to the width of `start`. The last `spare` of them need not reach the accuracy.
    """
    width = start.shape[1]
    basis = np.zeros((len(start), 0))
    images = np.zeros((len(start), 0))
    block, most = operator(start), max(160, 12 * count)
    check = count + width
    while True:
        size = np.linalg.norm(block, axis=0).max()
        block = block - basis @ (basis.conj().T @ block)
        directions, strengths, _ = np.linalg.svd(block, full_matrices=False)
        block = directions[:, strengths > 1e-13 * size]
        if block.shape[1]:
            block = np.linalg.qr(block - basis @ (basis.conj().T @ block))[0]
            basis = np.hstack([basis, block])
            images = np.hstack([images, block := operator(block)])
        if basis.shape[1] < check and block.shape[1]:
            continue
        check = int(1.25 * basis.shape[1])
        values, mixtures = np.linalg.eig(basis.conj().T @ images)
        chosen = np.argsort(-np.abs(values))[:count]
        values, mixtures = values[chosen], mixtures[:, chosen]
        vectors = basis @ mixtures
        misfits = np.linalg.norm(images @ mixtures - vectors * values, axis=0)
        if (
            not block.shape[1]
            or basis.shape[1] >= most
            or (misfits <= accuracy * np.abs(values))[: count - spare].all()
        ):
            return values, vectors, misfits / np.maximum(np.abs(values), 1e-300)
