"""Speed laws: how fast people walk at a given total density."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import Floats, non_negative_array, positive
from crowdlib._errors import InputError, report
from crowdlib._models import tables
from crowdlib._models.parameters import Parameters
from crowdlib._models.tables import Row

_ABRUPT = 50  # the fastest wave that a table may have, over its free speed


# The speed over the free speed. NumPy runs these on arrays, and the transport compiles them for
# single numbers, with exponentials of its own.
def linear(density: Any, most: float) -> Any:
    return np.maximum(1 - density / most, 0.0)


def drake(density: Any, alpha: float, exp: Any) -> Any:
    return exp(-alpha * (density * density))


def weidmann(density: Any, gamma: float, most: float, expm1: Any) -> Any:
    spare_area = 1 / np.maximum(density, 1e-100) - 1 / most
    return -expm1(-gamma * np.maximum(spare_area, 0.0))


class SpeedLaw(Parameters, ABC):
    """A speed that falls with density, so that the flow ρ v(ρ) has a single peak."""

    law: ClassVar[str]  # its name in a scenario
    free_speed: float
    # Those parameters that a law does not have are None.
    max_density: float | None = None
    alpha: float | None = None
    gamma: float | None = None

    @abstractmethod
    def _fraction(self, density: Floats) -> Floats:
        """Speed over free speed, for densities that are known to be valid."""

    def __call__(self, density: ArrayLike) -> Floats:
        """The speed in m/s at a density in people/m²."""
        return self.free_speed * self._fraction(non_negative_array("density", density))

    @cached_property
    def capacity_density(self) -> float:
        """The density at which the flow ρ v(ρ) peaks, in people/m²."""
        density = np.geomspace(1e-6, 1e9, 1001)
        for _ in range(4):  # each pass narrows the bracket 500 times
            peak = np.clip(np.argmax(density * self._fraction(density)), 1, 999)
            density = np.linspace(density[peak - 1], density[peak + 1], 1001)
        return float(density[500])

    @property
    def capacity(self) -> float:
        """The largest flow, in people/(m s)."""
        return self.capacity_density * float(self(self.capacity_density))


def wave_speed(law: SpeedLaw) -> float:
    """The fastest walker or wave, forwards or backwards, over the free speed."""
    density = np.linspace(0, law.max_density or 20 * law.capacity_density, 20_001)
    fraction = law._fraction(density)
    slopes = np.diff(density * fraction) / density[1]
    return round(float(max(fraction.max(), abs(slopes).max())), 6)


@dataclass(frozen=True, kw_only=True)
class _Formula(SpeedLaw):
    free_speed: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, positive(field.name, getattr(self, field.name)))


@dataclass(frozen=True, kw_only=True)
class DrakeSpeed(_Formula):
    """Drake's law, the paper's: v = free_speed · exp(−alpha ρ²).

    ``free_speed`` is in m/s and ``alpha`` in m⁴. The speed never reaches zero.

    >>> round(DrakeSpeed(free_speed=1.0, alpha=0.075).capacity, 4)
    1.5661
    """

    law = "drake"
    alpha: float = 0.075

    def _fraction(self, density: Floats) -> Floats:
        return drake(density, self.alpha, np.exp)


@dataclass(frozen=True, kw_only=True)
class LinearSpeed(_Formula):
    """Hughes' law: v = free_speed · (1 − ρ / max_density), and zero beyond.

    ``free_speed`` is in m/s and ``max_density`` in people/m².

    >>> float(LinearSpeed(free_speed=1.2, max_density=5)(2.5))
    0.6
    """

    law = "linear"
    max_density: float = 5.4

    def _fraction(self, density: Floats) -> Floats:
        return linear(density, self.max_density)


@dataclass(frozen=True, kw_only=True)
class WeidmannSpeed(_Formula):
    """Weidmann's law: v = free_speed · (1 − exp(−gamma (1/ρ − 1/max_density))), and zero beyond.

    ``free_speed`` is in m/s, ``gamma`` and ``max_density`` in people/m².

    >>> round(WeidmannSpeed().capacity, 4)
    1.2249
    """

    law = "weidmann"
    free_speed: float = 1.34
    max_density: float = 5.4
    gamma: float = 1.913

    def _fraction(self, density: Floats) -> Floats:
        return weidmann(density, self.gamma, self.max_density, np.expm1)


@dataclass(frozen=True, kw_only=True, repr=False)
class TabulatedSpeed(SpeedLaw):
    """Speeds in m/s at rising densities from 0, joined by straight lines.

    Nobody is packed beyond the first density with a speed of zero, or else the last one.
    """

    law = "table"
    density: Row
    speed: Row

    def __post_init__(self) -> None:
        tables.check_axis("density", self.density)
        if len(self.speed) != len(self.density):
            raise InputError(
                f"there are {len(self.density)} densities but {len(self.speed)} speeds. "
                "Give one speed for each."
            )
        speed = non_negative_array("speed", self.speed)
        free_speed = positive("the speed on an empty floor", speed[0])
        halt = np.argmax(speed == 0) or len(speed) - 1
        if speed[halt + 1 :].any():
            raise InputError(
                f"the speed is zero at density {self.density[halt]:g} but not beyond it. "
                "Keep it above zero up to the jam, and at zero from there on."
            )
        object.__setattr__(self, "free_speed", free_speed)
        object.__setattr__(self, "max_density", self.density[halt])
        if wave_speed(self) > _ABRUPT:
            at = self.density[abs(np.diff(speed) / np.diff(self.density)).argmax()]
            raise InputError(
                f"the speed changes so abruptly at density {at:.3g} that waves would run over "
                f"{_ABRUPT} times as fast as people. Spread the change over a wider range."
            )

    def __repr__(self) -> str:
        return tables.label("speed", self.density, self.speed)

    @cached_property
    def _points(self) -> tuple[Floats, Floats]:
        return np.array(self.density), np.array(self.speed) / self.free_speed

    def _fraction(self, density: Floats) -> Floats:
        return np.interp(density, *self._points)

    @cached_property
    def _flows(self) -> tuple[Floats, Floats]:
        """The points of the table and the tops of the parabolas between them, with their flows."""
        density, fraction = self._points
        slope = np.minimum(np.diff(fraction) / np.diff(density), -1e-300)
        tops = np.clip((density[:-1] - fraction[:-1] / slope) / 2, density[:-1], density[1:])
        places = np.union1d(density, tops)
        return places, places * self._fraction(places)

    @cached_property
    def capacity_density(self) -> float:
        """A speed that levels off makes the flow rise again. That last rise is no peak."""
        places, flows = self._flows
        falls = np.flatnonzero(np.diff(flows) < -1e-12)
        return float(places[flows[: falls[-1] + 1].argmax()] if len(falls) else places[-1])


def warn_of_shape(law: TabulatedSpeed) -> None:
    """Demand and supply describe a speed that falls, and a flow with one peak."""
    density, fraction = law._points
    gains = (fraction - np.minimum.accumulate(fraction) > 0.02) & (density <= tables.PACKED)
    if gains.any():
        report(
            f"model.speed: the speed rises with the density near {density[gains.argmax()]:.3g} "
            "people/m², so people would hurry in a crowd, and seek it. Check the law's sign, or "
            "the order of its speeds."
        )
        return
    places, flows = law._flows
    before = places <= law.capacity_density
    dips = np.maximum.accumulate(flows[before]) - flows[before]
    rises = flows[~before] - np.minimum.accumulate(flows[~before])
    faulty = (np.append(dips, rises) > 0.05 * flows[before][-1]) & (places <= tables.PACKED)
    if faulty.any():
        report(
            f"model.speed: the flow ρ v peaks at {law.capacity_density:.3g} people/m², but has "
            f"another turn near {places[faulty.argmax()]:.3g}. The transport schemes assume a "
            "single peak, so densities there may ripple. Let the flow rise once and fall once."
        )


def tabulate_speed(function: Any) -> TabulatedSpeed:
    """A reader's function of density, to within about 10⁻⁶ of its free speed."""
    density = tables.usable_densities("speed", function, np.arange(321) / 16, tables.PACKED)

    def speeds(density: Floats) -> Floats:
        return tables.sample("speed", function, density)

    if (halt := np.argmax(speeds(density) == 0)) and not speeds(density[halt:]).any():
        low, high = density[halt - 1 : halt + 1]
        while low < (middle := (low + high) / 2) < high:
            low, high = (middle, high) if speeds(np.array([middle])).any() else (low, middle)
        density = np.append(density[:halt], high)

    def errors(density: Floats, middles: Floats) -> Floats:
        known = speeds(density)
        return abs(np.interp(middles, density, known) - speeds(middles)) / (known[0] or 1)

    density = tables.refine(density, errors, tolerance=1e-6, most=5000)
    return TabulatedSpeed(density=Row(density), speed=Row(speeds(density)))
