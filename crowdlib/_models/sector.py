"""Looking ahead: the push that a person feels from the people in a sector in front of them."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crowdlib._checks import Floats, positive
from crowdlib._errors import InputError, InputWarning
from crowdlib._models.functions import check_function, evaluate
from crowdlib._models.parameters import Parameters
from crowdlib._models.quadrature import fit_panels
from crowdlib._models.vectors import as_pairs, finite_array, one_vector

if TYPE_CHECKING:
    from crowdlib._theory.profiles import VelocityProfile

Density = Callable[[Any, Any], ArrayLike]
Push = Callable[[Floats], NDArray[Any]]  # from headings to w, as x + iy

_TOLERANCES = (1e-12, 1e-8, 1e-5)  # a rough density falls back on the next
_MAX_EVALUATIONS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class SensorySector(Parameters):
    """The region that a person watches, in the model of Cristiani, Priuli and Tosin.

    The sector has a ``radius`` R in m and a full ``angle`` γ in radians, and is centred on the
    heading u. Everyone in it, at an offset r, pushes the person straight back. In units of the
    free speed the velocity is u + w, with the interaction velocity

        w = −F ∫ min(C, 1/r) e ρ dA,

    where e is the unit vector towards the offset. The ``strength`` F is in m. The ``cutoff`` C, in
    1/m, caps the push of people nearer than 1/C; ``None`` means no cap. ``method`` is how a
    simulation finds w: by ``"quadrature"``, or by the ``"linear"`` shortcut.

    >>> sector = SensorySector(strength=1, radius=1, angle=math.radians(20))
    >>> sector.linear_profile(2, (-1.5, 0))(0.7).round(6).tolist()
    [0.386288, 0.32314]
    >>> sector.profile(lambda x, y: 2 - 1.5 * x).is_strictly_convex
    False
    """

    strength: float
    radius: float
    angle: float
    cutoff: float | None = None
    method: str = "quadrature"

    def __post_init__(self) -> None:
        for name in ("strength", "radius", "angle", "cutoff"):
            if name != "cutoff" or self.cutoff is not None:
                value = positive(name, getattr(self, name), or_zero=name == "strength")
                object.__setattr__(self, name, value)
        if self.angle > 2 * math.pi:
            raise InputError(
                f"angle must be at most 2π radians, not {self.angle:g}. "
                f"For degrees, write math.radians({self.angle:g})."
            )
        if self.method not in ("quadrature", "linear"):
            raise InputError(f"method must be 'quadrature' or 'linear', not {self.method!r}.")

    def build(self) -> "SensorySector":
        """A copy of the sector with the default ``method``, which only a simulation reads."""
        return replace(self, method="quadrature")

    def interaction(
        self, density: Density, heading: ArrayLike, *, position: ArrayLike = (0.0, 0.0)
    ) -> Floats:
        """w at headings in radians, by quadrature, with a last axis (x, y).

        ``density`` is any function of (x, y) in m that gives people/m², for arrays or for single
        numbers, and the person stands at ``position``. Smooth densities and straight jumps give
        about ten digits; a curved jump that lines of sight graze gives about five. A patch
        narrower than R/80 or 1° can be missed. If the density has too many jumps for this
        accuracy, an :class:`InputWarning` gives the tolerance that was used.
        """
        heading = finite_array("heading", heading)
        return as_pairs(self._integrated_push(density, position)(heading))

    def linear_interaction(self, density: float, gradient: ArrayLike, heading: ArrayLike) -> Floats:
        """w in closed form for the density ρ₀ + g · r, with a last axis (x, y).

        ``density`` ρ₀ is in people/m², ``gradient`` g is (x, y) in people/m³, and headings are in
        radians. With g′ the mirror image of g in the heading,

            w = −2 M₁ ρ₀ sin(γ/2) u − M₂ (γ g + sin(γ) g′) / 2.

        Without a cutoff, M₁ = F R and M₂ = F R²/2. The density may not turn negative within R.
        """
        return as_pairs(self._linear_push(density, gradient)(finite_array("heading", heading)))

    def profile(self, density: Density, *, position: ArrayLike = (0.0, 0.0)) -> "VelocityProfile":
        """The profile u + w in units of the free speed, with w as in :meth:`interaction`.

        Where a line of sight grazes a curved jump, the quadrature can leave a slight false corner.
        """
        return _profile(self._integrated_push(density, position))

    def linear_profile(self, density: float, gradient: ArrayLike) -> "VelocityProfile":
        """The profile u + w in units of the free speed, with w as in :meth:`linear_interaction`."""
        return _profile(self._linear_push(density, gradient))

    def _linear_push(self, density: float, gradient: ArrayLike) -> Push:
        density = positive("density", density, or_zero=True)
        slope = one_vector("gradient", gradient)
        if abs(slope) * self.radius > density * (1 + 1e-12):
            raise InputError(
                f"A density of {density:g} with a gradient of size {abs(slope):g} turns negative "
                f"within the radius of {self.radius:g} m. Use a gentler gradient, or give "
                "profile() or interaction() a density function that stops at zero."
            )
        first, second = moments(self, self.radius)

        def push(heading: Floats) -> NDArray[Any]:
            ahead = np.exp(1j * heading)
            mirrored = ahead**2 * slope.conjugate()
            level = 2 * first * density * math.sin(self.angle / 2) * ahead
            return -level - second * (self.angle * slope + math.sin(self.angle) * mirrored) / 2

        return push

    def _integrated_push(self, density: Density, position: ArrayLike) -> Push:
        check_function("density", density, "lambda x, y: 2 - 1.5 * x")
        centre = one_vector("position", position)
        for tolerance in _TOLERANCES:
            with suppress(_TooRough):
                total = self._sweep(density, centre, tolerance)
                break
        else:
            raise InputError(
                "density varies too quickly to integrate. Smooth it, or use a smaller radius."
            )
        if tolerance != _TOLERANCES[0]:
            warnings.warn(
                f"density has so many jumps or kinks that each piece was integrated only to "
                f"{tolerance:g}, relative. Smooth it if you need more digits.",
                InputWarning,
                stacklevel=3,
            )
        return lambda heading: total(heading - self.angle / 2) - total(heading + self.angle / 2)

    def _sweep(self, density: Density, centre: complex, tolerance: float) -> Push:
        """Integrate along each line of sight, then round the circle, once for all headings."""
        edges = np.linspace(0, self.radius, 17)
        if self.cutoff is not None and self.cutoff * self.radius > 1:
            edges = np.union1d(edges, 1 / self.cutoff)
        spent = 0

        def sight_lines(_: NDArray[np.intp], bearing: Floats) -> NDArray[Any]:
            towards = np.exp(1j * bearing.ravel())

            def weighted(line: NDArray[np.intp], distance: Floats) -> Floats:
                nonlocal spent
                spent += distance.size
                if spent > _MAX_EVALUATIONS:
                    raise _TooRough
                values = _sample(density, centre + distance * towards[line])
                return values * np.minimum(self.cutoff * distance, 1) if self.cutoff else values

            sums = fit_panels(weighted, towards.size, edges, tolerance / 10).totals()
            return (self.strength * sums * towards).reshape(bearing.shape)

        return fit_panels(sight_lines, 1, np.linspace(0, 2 * np.pi, 73), tolerance).running_total()


def moments(sector: SensorySector, distance: ArrayLike) -> tuple[Floats, Floats]:
    """M₁ and M₂: the integrals of |kernel| r dr and |kernel| r² dr from 0 to a distance."""
    far = np.asarray(distance, dtype=np.float64)
    if sector.cutoff is None:
        return sector.strength * far, sector.strength * far**2 / 2
    near = np.minimum(far, 1 / sector.cutoff)
    return (
        sector.strength * (sector.cutoff * near**2 / 2 + (far - near)),
        sector.strength * (sector.cutoff * near**3 / 3 + (far**2 - near**2) / 2),
    )


class _TooRough(Exception):
    """The quadrature used up its allowance of evaluations."""


def _sample(density: Density, places: NDArray[Any]) -> Floats:
    values = evaluate("density", density, places.real, places.imag)
    if values.min() < -1e-12 * values.max():
        place = places.flat[values.argmin()]
        raise InputError(
            f"density must be zero or more within the radius, but is {values.min():g} "
            f"at ({place.real:g}, {place.imag:g})."
        )
    return values


def _profile(push: Push) -> "VelocityProfile":
    from crowdlib._theory.profiles import VelocityProfile  # the theory builds on this folder

    return VelocityProfile(lambda heading: as_pairs(np.exp(1j * heading) + push(heading)))
