"""The parameters that follow the teacher best, within their directions."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from trainables.data.table import Array
from trainables.model.calibration import UNCHANGED, fit_logistic
from trainables.scorecard.design import Design, Taught

Term = Callable[[Array], tuple[float, Array]]  # from the rows' logits to a loss, and its slope in each

_MOST_STEPS = 200
_CALIBRATION_ROWS = 4000
_LEAST_STRETCH = 1e-3


def fit(design: Design, start: Array | None = None, pull: Term | None = None, most_steps: int = _MOST_STEPS) -> Array:
    """Cross-entropy against the teacher's chances, and any `pull`, by L-BFGS-B."""
    taught, sizes = design.taught, design.sizes
    shares = taught.weights / len(taught.weights)

    def objective(scaled: Array) -> tuple[float, Array]:
        parameters = scaled / sizes
        logits = design.logits(parameters)
        odds = np.exp(logits.clip(-50, 50))
        loss = shares @ (np.log1p(odds) - taught.chances * logits) + design.prior @ parameters**2 / 2
        slopes = shares * (odds / (1 + odds) - taught.chances)
        if pull:
            pulled, of_pull = pull(logits)
            loss, slopes = loss + pulled, slopes + of_pull
        return loss, (design.gradient(slopes) + design.prior * parameters) / sizes

    start = np.zeros(len(sizes)) if start is None else start
    bounds = Bounds(*(design.bounds.T * sizes))
    options = {"maxiter": most_steps, "ftol": 1e-7, "gtol": 1e-5}
    found = minimize(objective, start * sizes, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(found.x / sizes)


def calibration_of(taught: Taught, logits: Array) -> Array:
    """The stretch and the shift that make these logits the teacher's odds again, after a pull has bent them."""
    some = slice(None, None, len(logits) // _CALIBRATION_ROWS + 1)
    barely_believed = np.full(2, 0.01)
    found = fit_logistic(logits[some], taught.chances[some], UNCHANGED, barely_believed, taught.weights[some])
    return np.array([max(found[0], _LEAST_STRETCH), found[1]])
