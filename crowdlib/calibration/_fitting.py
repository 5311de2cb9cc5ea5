"""Fit the free speed, α and β to measured streams, and judge whether the data determine β."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats, non_negative_array, positive, real_array
from crowdlib._errors import InputError
from crowdlib._models.penalties import LinearPenalty, SquaredPenalty
from crowdlib._models.speed_laws import DrakeSpeed

_PENALTIES = {"squared": SquaredPenalty, "linear": LinearPenalty}
_NAMES = ("free_speed", "alpha", "beta")
_FEWEST_RUNS = 5
_DENSEST = 15.0  # people/m², more than bodies allow
_UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What :func:`fit` found. Estimates are never clipped, so ``beta`` can be negative.

    >>> one_way = {"run": [1, 1, 2], "time": [0, 2, 0], "heading": [0, 0, 0],
    ...            "density": [0.5, 1.0, 2.0], "speed": [1.3, 1.1, 0.6]}
    >>> print(fit(one_way).problem)
    The data cannot determine beta: no two streams meet at an angle.
    >>> fit(one_way, beta=0.078).model["penalty"]
    {'law': 'squared', 'beta': 0.078}
    """

    law: str
    """The penalty, ``"squared"`` or ``"linear"``."""
    free_speed: float
    """The speed on an empty floor, in m/s."""
    alpha: float
    """Drake's α, in m⁴."""
    beta: float
    """In m⁴ (squared) or m² (linear). NaN where the data say nothing; the rest then assume 0."""
    intervals: Mapping[str, tuple[float, float]]
    """The 95% interval of each of those three, by name; infinite where there is none."""
    rms_error: float
    """The root mean square of measured minus fitted speed, in m/s, weighted as the fit was."""
    problem: str | None
    """Why these values should not go into a scenario, or None."""

    @property
    def model(self) -> dict[str, Any]:
        """The value for a scenario's ``model`` key. Raises InputError if there is a problem."""
        if self.problem:
            raise InputError(
                f"{self.problem} Add runs, or choose beta yourself with fit(..., beta=...)."
            )
        return {
            "speed": {"law": "drake", "free_speed": self.free_speed, "alpha": self.alpha},
            "penalty": {"law": self.law, "beta": self.beta},
        }


def fit(
    streams: Any,
    *,
    law: str = "squared",
    beta: float | None = None,
    weights: str | None = None,
    resamples: int = 1000,
    seed: int = 0,
) -> Fit:
    r"""Fit Drake's law and a disagreement penalty to measured speeds, by least squares.

    The speed of stream :math:`i`, among the streams :math:`j` that share its area and window, is

    .. math:: \ln \frac{v_i}{\bar v} = {} &- \alpha \Big(\sum_j \rho_j\Big)^2 \\
              &- \beta \sum_j (1 - \cos\psi_{ij})\, \rho_j^n,

    with :math:`n = 2` for the squared penalty and 1 for the linear one. Windows of one run
    resemble each other, so the intervals come from redrawing whole runs, of which there must be
    at least five. They are approximate, and show the scatter between runs, not the error of the
    model or the method. This measures β; to predict whole runs, use :func:`fit_times`.

    Args:
        streams: A table (a DataFrame, or a dict of columns) as :func:`measure_streams` gives,
            with one more column, ``run``, that names each row's recording.
        law: ``"squared"`` or ``"linear"``.
        beta: Hold β at this value, and fit only the free speed and α.
        weights: A column by which to weigh the rows, such as ``"density"``. By default all
            count alike.
        resamples: How often to redraw the runs.
        seed: Seeds the redrawing.

    >>> import numpy as np
    >>> own = np.random.default_rng(0).uniform(0.1, 1.5, (20, 2))   # 20 runs of two streams
    >>> total, other = own.sum(axis=1, keepdims=True), own[:, ::-1]
    >>> speed = 1.3 * np.exp(-0.1 * total**2 - 0.2 * 2 * other**2)
    >>> found = fit({"run": np.repeat(range(20), 2), "time": [0] * 40, "heading": [0, np.pi] * 20,
    ...              "density": own.ravel(), "speed": speed.ravel()})
    >>> round(found.free_speed, 6), round(found.alpha, 6), round(found.beta, 6)
    (1.3, 0.1, 0.2)
    """
    if law not in _PENALTIES:
        raise InputError(f"law must be 'squared' or 'linear', not {law!r}.")
    if not isinstance(resamples, int | np.integer) or resamples < 100:
        raise InputError(f"resamples must be a whole number, 100 or more, not {resamples!r}.")
    table = _columns(streams, weights)
    terms = _terms(table, law)
    speed, weight, run = table["speed"], table["weight"], table["run"]
    if not _independent(terms[weight > 0, :2]):
        raise InputError("The fit needs speeds at two or more different densities.")

    problem, held = None, 0.0
    if beta is not None:
        held = beta = positive("beta", beta, or_zero=True)
    elif not _independent(terms[weight > 0]):
        beta = math.nan
        problem = "The data cannot determine beta: " + (
            "the streams always mix in the same way, so alpha can stand in for it."
            if np.abs(terms[:, 2]).max() > 1e-9
            else "no two streams meet at an angle."
        )
    free = terms if beta is None else terms[:, :2]
    offset = held * terms[:, 2]
    best = _solve(free, offset, speed, weight, np.zeros(free.shape[1]))
    if np.isnan(best).any():
        raise InputError("The fit did not converge. Check that speeds are in m/s.")
    error = np.exp(free @ best + offset) - speed

    intervals = dict.fromkeys(_NAMES, _UNBOUNDED)
    runs = int(run.max()) + 1
    if runs >= _FEWEST_RUNS:
        counts = np.random.default_rng(seed).multinomial(runs, np.full(runs, 1 / runs), resamples)
        draws = np.array([_solve(free, offset, speed, weight * n[run], best) for n in counts])
        for name, column in zip(_NAMES, _parameters(draws).T, strict=False):
            intervals[name] = _interval(column, runs)
    values = dict(zip(_NAMES, _parameters(best).tolist(), strict=False))
    if beta is None:
        problem = _doubt(*intervals["beta"], runs)
    else:
        values["beta"] = beta
        intervals["beta"] = _UNBOUNDED if problem else (beta, beta)
    if not problem and values["alpha"] <= 0:
        problem = f"The data give alpha = {values['alpha']:.3g}: speed does not fall with density."
    rms_error = math.sqrt(np.average(error**2, weights=weight))
    return Fit(law=law, intervals=intervals, rms_error=rms_error, problem=problem, **values)


def _columns(streams: Any, weights: str | None) -> dict[str, NDArray[Any]]:
    """The table as checked arrays, with runs and meetings (run, area, window) numbered."""
    needed = ["run", "time", "density", "speed", "heading", *([weights] if weights else [])]
    if missing := [name for name in needed if name not in getattr(streams, "keys", tuple)()]:
        raise InputError(
            f"The table lacks the columns {missing}. Take it from measure_streams, and name each "
            "recording with .assign(run=...)."
        )
    labels = [name for name in ("run", "area", "time") if name in streams]
    if len({len(streams[name]) for name in needed + labels}) > 1 or not len(streams["run"]):
        raise InputError("The table's columns must be equally long, and not empty.")
    table: dict[str, NDArray[Any]] = {
        "density": non_negative_array("density", streams["density"]),
        "speed": non_negative_array("speed", streams["speed"]),
        "heading": real_array("heading", streams["heading"]),
        "weight": np.ones(len(streams["run"])),
    }
    if weights:
        table["weight"] = non_negative_array(weights, streams[weights])
    if not np.abs(table["heading"]).max() < 2 * np.pi + 0.01:
        raise InputError("heading must be finite and in radians, between −2π and 2π.")

    def numbered(*names: str) -> NDArray[np.intp]:
        keys = np.column_stack([np.asarray(streams[name]).astype(str) for name in names])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel()

    if "stream" in streams and numbered(*labels, "stream").max() + 1 < len(streams["run"]):
        raise InputError(
            "A stream appears twice in one run, area and window. Give each recording its own run."
        )
    return table | {"run": numbered("run"), "meeting": numbered(*labels)}


def _terms(table: dict[str, NDArray[Any]], law: str) -> Floats:
    """Three columns whose sum, weighted by (log v̄, α, β), is the logarithm of the speed."""
    density, heading, meeting = table["density"], table["heading"], table["meeting"]
    total = np.bincount(meeting, density)[meeting]
    if total.max() > _DENSEST:
        raise InputError(f"A total density of {total.max():.3g} people/m²: check the units.")
    penalty = _PENALTIES[law](beta=1.0)
    disagreement = np.zeros(len(total))
    order = np.argsort(meeting, kind="stable")
    for shift in range(1, np.bincount(meeting).max()):
        together = meeting[order[shift:]] == meeting[order[:-shift]]
        one, other = order[shift:][together], order[:-shift][together]
        angle = heading[one] - heading[other]
        disagreement[one] += np.log(penalty(density[other], angle))
        disagreement[other] += np.log(penalty(density[one], angle))
    crowding = np.log(DrakeSpeed(alpha=1.0)(total))
    return np.column_stack([np.ones(len(total)), crowding, disagreement])


def _independent(terms: Floats) -> bool:
    """Whether each column says something that the others do not."""
    return bool(np.linalg.matrix_rank(terms.T @ terms, rtol=1e-12) == terms.shape[1])


def _solve(terms: Floats, offset: Floats, speed: Floats, weight: Floats, start: Floats) -> Floats:
    """The coefficients of least weighted error in the speed, or NaN where there are none."""
    from scipy.optimize import leastsq

    used = weight > 0
    terms, offset, speed, root = terms[used], offset[used], speed[used], np.sqrt(weight[used])
    if not _independent(terms):
        return np.full_like(start, np.nan)
    with np.errstate(over="ignore"):  # a wild trial step, which the solver then rejects
        best, *_, status = leastsq(
            lambda c: root * (np.exp(terms @ c + offset) - speed),
            start,
            Dfun=lambda c: root * np.exp(terms @ c + offset) * terms.T,
            col_deriv=True,
            full_output=True,
        )
    return best if status in (1, 2, 3, 4) else np.full_like(start, np.nan)


def _parameters(coefficients: Floats) -> Floats:
    return np.concatenate([np.exp(coefficients[..., :1]), coefficients[..., 1:]], axis=-1)


def _interval(draws: Floats, runs: int) -> tuple[float, float]:
    """The 95% interval. A draw that determines nothing counts against both ends."""
    from scipy.special import ndtr, stdtrit

    # The plain percentiles lie too close when runs are few: widen them as Student's t does.
    tail = ndtr(math.sqrt(runs / (runs - 1)) * stdtrit(runs - 1, 0.025))
    low = np.quantile(np.where(np.isnan(draws), -np.inf, draws), tail, method="lower")
    high = np.quantile(np.where(np.isnan(draws), np.inf, draws), 1 - tail, method="higher")
    return float(low), float(high)


def _doubt(low: float, high: float, runs: int) -> str | None:
    """What is wrong with a β that has this interval, if anything."""
    if runs < _FEWEST_RUNS:
        return f"The data cannot determine beta: it takes {_FEWEST_RUNS} runs, not {runs}."
    if math.isinf(low):
        return "The data cannot determine beta: streams meet in too few of the runs."
    if high < 0:
        return (
            f"The data give a negative beta ({low:.3g} to {high:.3g}), which the model does not "
            "allow: it would have people speed up against another crowd."
        )
    if low <= 0:
        return f"The data cannot determine beta: its interval, {low:.3g} to {high:.3g}, holds zero."
    return None
