"""People change places: on purpose in a crush (``passing``), and at random (``mixing``).

In a crush everyone presses along nⁱ, their crowd's shortest way out on an empty floor. A share
ρʲ/ρ of a walker's neighbours is of crowd j, and she changes places with them at the velocity
σ (nⁱ − nʲ). So each crowd is carried by a current

    Eⁱ = σ Σⱼ (ρʲ/ρ) (nⁱ − nʲ),  with  σ = max(s − w(ρ), 0),

where s is the model's ``passing``, and w the speed of two equal and opposite crowds without it.
Those thus never go slower than s, and Σᵢ ρⁱ Eⁱ = 0, so swaps take no room. The current does not
depend on the headings. It shifts each velocity profile and leaves its shape, and so the regions.

Swaps at random add the flux −D ρ ∇(ρⁱ/ρ), where D is ``mixing``. These too add up to zero.
"""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State, Ways
from crowdlib._solvers import swaps
from crowdlib._solvers.lattice import parts
from crowdlib._solvers.mesh import Gates, all_faces, open_faces

_SPREAD = 0.2  # the most that D Δt / h² may be
_MOST_PARTS = 1000


class Passing:
    def __init__(self, setup: Setup, state: State) -> None:
        self._setup, self._state = setup, state
        self._faces = all_faces(setup.grid.mesh, setup.grid.gates)
        gates, places = setup.grid.gates, open_faces(setup.grid.mesh)
        self._gate = np.repeat(np.arange(len(gates.width)), np.diff(gates.first))  # of each flux
        limited = gates.door[self._gate] & np.isin(gates.fluxes, places)  # so not the exits
        first = np.append(0, np.bincount(self._gate[limited], None, len(gates.width)).cumsum())
        self._doorways = Gates(
            np.searchsorted(places, gates.fluxes[limited]),
            first,
            gates.width,
            gates.span,
            gates.door,
            gates.counted[limited],
        )
        most = 2 * _MOST_PARTS * _SPREAD * setup.grid.cell_size * state.free_speed.max()
        if setup.model.mixing > most:
            raise InputError(
                f"model.mixing: {setup.model.mixing:g} m²/s is too much for this grid, whose limit "
                f"is {most:.3g}. Lower it, or raise numerics.cell_size."
            )

    def _pace(self) -> Floats:
        """σ, in m/s."""
        state, model = self._state, self._setup.model
        walking = state.free_speed.min() * state.fraction
        if model.penalty:
            walking *= model.penalty(state.total / 2, np.pi)
        return np.maximum(model.passing - walking, 0.0)

    def current(self, ways: Ways) -> Floats:
        """The parts of E in m/s, ``[crowd, direction, cell]``."""
        state, pace = self._state, self._pace()
        cells = np.flatnonzero(pace * state.total)
        routes = ways.routes[:, :, cells]
        routes = routes[:, ::2] - routes[:, 1::2]
        shares = state.density[:, None, cells] / state.total[cells]
        current = np.zeros_like(ways.routes)
        for own, route in zip(current, routes, strict=True):
            own[:, cells] = parts(*(pace[cells] * (shares * (route - routes)).sum(axis=0)))
        return current

    def swap(self, ways: Ways, walked: Floats, step: float) -> None:
        """Let people change places for one step, in as many parts as the mixing needs.

        A doorway with a ``door_flow`` passes no more than is left after the fluxes ``walked``.
        """
        grid, routes = self._setup.grid, ways.routes
        spread = self._setup.model.mixing * step / grid.cell_size**2
        count = max(math.ceil(spread / _SPREAD), 1)
        urge = swaps.Urge(self._pace() * (step / count / grid.cell_size), routes, spread / count)
        used = np.bincount(
            self._gate,
            grid.gates.counted * abs(walked[:, grid.gates.fluxes]).sum(axis=0),
            len(grid.gates.width),
        )
        spare = np.maximum((self._setup.model.door_flow or 0) * grid.gates.width - used, 0)
        spare *= step / count / grid.cell_size
        for _ in range(count):
            swaps.swap(self._state.people, urge, self._faces, grid.mesh.area, self._doorways, spare)
