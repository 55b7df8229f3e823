"""What the pattern of a system shows: independent blocks, and states that play no part."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from tangentia.numerics._types import Array, Matrix


def _reached(graph: Matrix, seeds: Array) -> Array:
    if seeds.all() or not seeds.any():
        return seeds
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(seeds), unweighted=True, min_only=True)
    return np.isfinite(steps)


def connected_states(A: Matrix, B: Array, C: Array, E: Matrix | None = None) -> Array:
    """Mask of the states on some path of nonzero entries from an input to an output."""
    driven, seen = np.count_nonzero(B, axis=1) > 0, np.count_nonzero(C, axis=0) > 0
    if driven.all() and seen.all():
        return driven
    depends_on = sparse.csr_array(A != 0, dtype=float)
    if E is not None:
        depends_on = depends_on + sparse.csr_array(E != 0, dtype=float)
    return _reached(depends_on.T, driven) & _reached(depends_on, seen)


def blocks_by_size(A: Array, connection: str) -> list[Array]:
    """The states of A's diagonal blocks, as one array (block, state) for each size of block.

    With "weak" the blocks are independent; with "strong" they may feed one another in one direction.
    """
    if A.all():
        return [np.arange(len(A))[None]]
    labels = csgraph.connected_components(sparse.csr_array(A != 0), connection=connection)[1]
    states = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[states]]
    return [states[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def block_triangular_order(A: Array) -> Array:
    """An order of the states that makes A block upper triangular, with irreducible blocks."""
    # SciPy numbers the components as its depth-first search finishes them, which is a topological order.
    labels = csgraph.connected_components(sparse.csr_array(A != 0), connection="strong")[1]
    return np.argsort(-labels, kind="stable")


def _krylov_basis(A: Array, B: Array, tolerance: float) -> Array:
    basis, block, threshold = np.zeros((len(A), 0)), B, tolerance
    while basis.shape[1] < len(A):
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        directions, sizes, _ = linalg.svd(block, full_matrices=False)
        new = directions[:, sizes > threshold][:, : len(A) - basis.shape[1]]
        if not new.size:
            break
        basis, block = np.hstack([basis, new]), A @ new
    return basis


def minimal_part(A: Array, B: Array, C: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """The controllable and observable part, where couplings below `tolerance` count as none."""
    V = _krylov_basis(A, B, tolerance)
    A, B, C = V.T @ A @ V, V.T @ B, C @ V
    W = _krylov_basis(A.T, C.T, tolerance)
    return W.T @ A @ W, W.T @ B, C @ W
