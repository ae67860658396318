"""The reduced models of a growing space. They share its arrays, and are made on demand."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pdmlib._support.arrays import Array
from pdmlib.reduced._coercivity import Coercivity
from pdmlib.reduced._estimate import Safety, safety_at_center, sketched
from pdmlib.reduced._online import Online
from pdmlib.reduced._space import Space

_NOTHING = np.zeros((0, 0))


class Models:
    """Three models of `space` as it is now, from the cheapest to the dearest."""

    def __init__(self, space: Space, coercivity: Coercivity, minimal: bool, safety: Safety) -> None:
        self._space, self._coercivity, self._minimal = space, coercivity, minimal
        self.safety = safety

    @cached_property
    def solving(self) -> Online:
        """Gives solutions only."""
        return self.exact if self._minimal else self._model(_NOTHING, np.zeros(0))

    @cached_property
    def rough(self) -> Online:
        """Gives errors from a random sketch of the residual."""
        if self._minimal:
            return sketched(self.exact)
        sketch = self._space.sketch()
        return self._model(sketch, np.zeros(len(sketch)))

    @cached_property
    def exact(self) -> Online:
        """Gives errors from the residual itself."""
        residual = self._space.residual()
        model = self._model(residual.coordinates, residual.slack)
        if self._minimal or not model.has_bound:
            return replace(model, safety=max(model.safety, safety_at_center(self._space, model)))
        return model

    def _model(self, residual: Array, slack: Array) -> Online:
        space, problem = self._space, self._space.problem
        return Online(
            problem.matrix_weights,
            problem.load_weights,
            self._coercivity,
            space.galerkin,
            space.loads,
            space.outputs,
            residual,
            slack,
            duals=_NOTHING,
            minimal=self._minimal,
            safety=max(self.safety),
        )
