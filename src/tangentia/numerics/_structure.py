"""What the pattern of a system shows: independent blocks, and states that play no part."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tangentia.numerics._types import Array, Matrix

# Up to this order, squaring a dense pattern finds its paths sooner than a sparse graph can be set up.
_SMALL = 40


def _paths(pattern: Array) -> Array:
    """Whether a chain of entries, or none at all, leads from each row to each column."""
    paths = np.eye(len(pattern)) + pattern
    for _ in range((len(pattern) - 1).bit_length()):
        paths = np.minimum(paths @ paths, 1.0)
    return paths > 0


def _graph(A: Matrix) -> Matrix:
    """The pattern as a sparse matrix. SciPy's own conversion of a dense one takes five times as long."""
    if sparse.issparse(A):
        return sparse.csr_array(A != 0, dtype=float)
    entries, n = np.flatnonzero(A != 0), len(A)
    columns, starts = entries % n, np.searchsorted(entries, n * np.arange(n + 1))
    return sparse.csr_array(
        (np.ones(len(entries)), columns.astype(np.int32), starts.astype(np.int32)), (n, n)
    )


def _reached(graph: Matrix, seeds: Array) -> Array:
    if seeds.all() or not seeds.any():
        return seeds
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(seeds), unweighted=True, min_only=True)
    return np.isfinite(steps)


def connected_states(A: Matrix, B: Array, C: Array, E: Matrix | None = None) -> Array:
    """Mask of the states on some path of nonzero entries from an input to an output."""
    driven, seen = np.asarray(B.any(axis=1)), np.asarray(C.any(axis=0))
    if driven.all() and seen.all():
        return driven
    if len(B) <= _SMALL and not sparse.issparse(A):
        paths = _paths(A != 0 if E is None else (A != 0) | (E != 0))
        return (paths @ driven) & (seen @ paths)
    depends_on = _graph(A)
    if E is not None:
        depends_on = depends_on + _graph(E)
    return _reached(depends_on.T, driven) & _reached(depends_on, seen)


def blocks_by_size(A: Array, connection: str) -> list[Array]:
    """The states of A's diagonal blocks, as one array (block, state) for each size of block.

    With "weak" the blocks are independent; with "strong" they may feed one another in one direction.
    """
    if A.all():
        return [np.arange(len(A))[None]]
    if len(A) <= _SMALL and connection == "strong":
        paths = _paths(A != 0)
        labels = (paths & paths.T).argmax(axis=1)
    else:
        labels = csgraph.connected_components(_graph(A), connection=connection)[1]
    states = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)[labels[states]]
    return [states[sizes == size].reshape(-1, size) for size in sorted(set(sizes.tolist()))]


def block_triangular_order(A: Array) -> Array:
    """An order of the states that makes A block upper triangular, with irreducible blocks."""
    # SciPy numbers the components as its depth-first search finishes them, which is a topological order.
    labels = csgraph.connected_components(_graph(A), connection="strong")[1]
    return np.argsort(-labels, kind="stable")
