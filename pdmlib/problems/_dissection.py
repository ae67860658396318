"""Sparse Cholesky factorisation of large matrices, as a tree of dense blocks.

METIS orders the unknowns by nested dissection: two halves first, then the layer that separates
them, and so on within each half. Each layer is eliminated as one dense block (the multifrontal
method), so the work is done by matrix products. SciPy has no sparse Cholesky factorisation, and
its LU is several times slower on 3-D meshes; see docs/performance.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import minimum_spanning_tree

from pdmlib._support.arrays import Array
from pdmlib.problems._inputs import Sparse

_LEAF = 128  # unknowns; smaller blocks cost more in the interpreter than they save in zeros


class Block(NamedTuple):
    """The unknowns `own` are eliminated together, which changes the later unknowns `border`."""

    own: slice
    border: Array
    parent: int  # the block that the border's first unknown belongs to; -1 for a root


def nested_dissection(pattern: Sparse) -> Array:
    """An order of the unknowns of a symmetric `pattern` in which little fills in."""
    import pymetis

    upper = sparse.triu(pattern, 1)
    if not upper.nnz:
        return np.arange(pattern.shape[0])
    graph = sparse.csr_array(upper + upper.T)
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.asarray(pymetis.nested_dissection(adjacency)[0])


def dissect(pattern: Sparse, order: Array) -> tuple[Array, list[Block]]:
    """Group the unknowns into blocks; return an equivalent order with each block in one piece."""
    tops = _block_tops(_elimination_tree(pattern[order][:, order]))
    order = order[np.argsort(tops, kind="stable")]
    ends = np.cumsum(np.unique(tops, return_counts=True)[1])
    graph = sparse.csr_array(pattern[order][:, order])
    inherited: list[list[Array]] = [[] for _ in ends]
    blocks = []
    for number, (start, end) in enumerate(zip([0, *ends[:-1]], ends, strict=True)):
        neighbours = graph.indices[graph.indptr[start] : graph.indptr[end]]
        reached = np.concatenate([neighbours, *inherited[number]], dtype=np.intp)
        border = np.unique(reached[reached >= end])
        parent = int(np.searchsorted(ends, border[0], side="right")) if len(border) else -1
        inherited[parent].append(border)
        blocks.append(Block(slice(start, end), border, parent))
    return order, blocks


def _elimination_tree(pattern: Sparse) -> list[int]:
    """Each unknown's parent: the first later one that its elimination changes, or -1."""
    # An edge joins two subtrees when its later end is reached, so a spanning tree is enough.
    edges = sparse.coo_array(sparse.triu(pattern, 1))
    edges.data = edges.col.astype(float)
    tree = sparse.coo_array(minimum_spanning_tree(sparse.csr_matrix(edges)))
    pairs = np.sort([tree.row, tree.col], axis=0)[:, np.argsort(tree.data)]
    parents, shortcuts = [-1] * pattern.shape[0], list(range(pattern.shape[0]))
    for node, later in pairs.T.tolist():
        while shortcuts[node] != node:
            shortcuts[node], node = later, shortcuts[node]
        parents[node] = shortcuts[node] = later
    return parents


def _block_tops(parents: list[int]) -> Array:
    """Each unknown's block, named by its last unknown: a chain, or some small subtrees."""
    count = len(parents)
    sizes, forks = [1] * count + [0], [0] * (count + 1)  # the spare entry is the roots' parent
    for node, parent in enumerate(parents):
        sizes[parent] += sizes[node]
        forks[parent] += sizes[node] > _LEAF
    tops = [0] * count + [-1]
    gathering: dict[int, tuple[int, int]] = {}  # per chain: a block of subtrees, and its size
    for node in reversed(range(count)):
        parent = parents[node]
        if sizes[node] > _LEAF:
            tops[node] = tops[parent] if parent >= 0 and forks[parent] == 1 else node
        elif parent >= 0 and sizes[parent] <= _LEAF:
            tops[node] = tops[parent]
        else:
            top, size = gathering.get(tops[parent], (node, 0))
            if size + sizes[node] > _LEAF:
                top, size = node, 0
            tops[node], gathering[tops[parent]] = top, (top, size + sizes[node])
    return np.array(tops[:count])


def factor_blocks(matrix: Sparse, blocks: list[Block]) -> list[Array] | None:
    """Per block, L₁₁⁻¹ above −L₂₁L₁₁⁻¹. None if the ordered `matrix` is not positive definite."""
    lower = sparse.csc_array(sparse.tril(matrix))
    cholesky, invert = get_lapack_funcs(("potrf", "trtri"), dtype=lower.dtype)
    updates: list[list[tuple[Array, Array]]] = [[] for _ in blocks]
    panels, place = [], np.empty(matrix.shape[0], dtype=np.intp)
    for (own, border, parent), pending in zip(blocks, updates, strict=True):
        size, whole = own.stop - own.start, own.stop - own.start + len(border)
        place[own], place[border] = np.arange(size), np.arange(size, whole)
        front = np.zeros((whole, whole), lower.dtype)  # only its lower triangle counts
        starts = lower.indptr[own.start : own.stop + 1]
        entries, columns = slice(starts[0], starts[-1]), np.repeat(place[own], np.diff(starts))
        front[place[lower.indices[entries]], columns] = lower.data[entries]
        while pending:
            unknowns, update = pending.pop()
            _add_lower(front, place[unknowns], update)
        triangle, failed = cholesky(front[:size, :size], lower=True)
        if failed:
            return None
        inverse = invert(triangle, lower=True, overwrite_c=True)[0]
        below = front[size:, :size] @ inverse.conj().T
        panels.append(np.vstack([inverse, -below @ inverse]))
        if len(border):
            update = below @ below.conj().T
            updates[parent].append((border, np.subtract(front[size:, size:], update, out=update)))
    return panels


def _add_lower(front: Array, places: Array, update: Array) -> None:
    """front[places, places] += update, in strips that skip most of the upper triangle."""
    flat = front.ravel()
    for start in range(0, len(places), 128):
        strip = slice(start, start + 128)
        where = places[strip, None] * len(front) + places[: strip.stop]
        flat[where] += update[strip, : strip.stop]


def forward(blocks: list[Block], panels: list[Array], vectors: Array) -> Array:
    """Overwrite `vectors`, (n,) or (n, m), with L⁻¹·vectors."""
    for (own, border, _), panel in zip(blocks, panels, strict=True):
        changes = panel @ vectors[own]
        vectors[own] = changes[: panel.shape[1]]
        vectors[border] += changes[panel.shape[1] :]
    return vectors


def backward(blocks: list[Block], panels: list[Array], vectors: Array) -> Array:
    """Overwrite `vectors` with L⁻ᴴ·vectors."""
    for (own, border, _), panel in zip(reversed(blocks), reversed(panels), strict=True):
        vectors[own] = panel.conj().T @ np.concatenate([vectors[own], vectors[border]])
    return vectors
