"""The engine for reduced bases. It knows nothing of how the points are chosen.

Each folder imports only from those below it.

    assembler/   fits a function that assembles A(p) and f(p) by weighted sums of fixed terms
    basis/       `ReducedBasis`: snapshots, their span, and the errors that a run drives down
    online/      `ReducedModel`: the projected problem, its bounds and estimates, and its file
    stability/   the constants that turn the norm of a residual into a bound of the error
    linear/      `AffineProblem`: the full system, with its weights and boundary values
    matrices/    sparse matrices without parameters: reading them, and factorising them
    accuracy.py  what such a fit says of its own error
"""

from pdmlib.reduction.assembler import from_assembler
from pdmlib.reduction.basis import ReducedBasis, ReducedModel
from pdmlib.reduction.linear import AffineProblem

__all__ = ["AffineProblem", "ReducedBasis", "ReducedModel", "from_assembler"]
