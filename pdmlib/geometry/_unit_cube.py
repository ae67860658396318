"""Samples of the unit cube: `sampler(count, dim, seed)` gives (count, dim)."""

from __future__ import annotations

import sys
import warnings

import numpy as np

from pdmlib._support.arrays import Array


def random(count: int, dim: int, seed: int) -> Array:
    return np.random.default_rng(seed).random((count, dim))


def latin_hypercube(count: int, dim: int, seed: int) -> Array:
    # An old generator takes only 32 bits as its seed, but any number through a new one.
    legacy = np.random.RandomState(seed if seed < 2**32 else np.random.MT19937(seed))
    if sys.version_info < (3, 12):
        # pyDOE2 has an invalid escape sequence, and imports `imp`, which Python 3.12 removed.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            from pyDOE2 import lhs
        return lhs(dim, samples=count, random_state=legacy)
    else:
        from pydoe import lhs

        # pydoe wants a Generator. One on the same stream of bits gives pyDOE2's design.
        bits = np.random.MT19937()
        bits.state = legacy.get_state(legacy=False)
        return lhs(dim, samples=count, seed=np.random.Generator(bits))


class _Unspawned(np.random.SeedSequence):
    """SciPy scrambles by a child of its `rng`. This is its own child: a seed keeps its points."""

    def spawn(self, n_children: int) -> list[_Unspawned]:
        return [self] * n_children


def sobol(count: int, dim: int, seed: int) -> Array:
    from scipy.stats import qmc

    exponent = (count - 1).bit_length()  # SciPy wants to draw a power of two
    rng = np.random.default_rng(_Unspawned(seed))
    return qmc.Sobol(dim, rng=rng).random_base2(exponent)[:count]


def corners(count: int, dim: int, seed: int) -> Array:
    """Random corners; none repeats before all have been drawn."""
    rng = np.random.default_rng(seed)
    if dim > 62:  # beyond 64-bit codes, where repeats do not happen anyway
        return rng.integers(2, size=(count, dim)).astype(float)
    codes = np.resize(rng.choice(2**dim, min(count, 2**dim), replace=False), count)
    binary_digits = (codes[:, None] >> np.arange(dim)) & 1
    return binary_digits.astype(float)


SAMPLERS = {"random": random, "lhs": latin_hypercube, "sobol": sobol, "corners": corners}
