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
from crowdlib._models.penalties import head_on
from crowdlib._simulation.counter import Counter
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits
from crowdlib._solvers.grid import Gates, all_faces, fill_merged, open_faces
from crowdlib._solvers.hjb import currents
from crowdlib._solvers.transport import exchange
from crowdlib._solvers.transport.totals import People

_SPREAD = 0.2  # the most that D Δt / h² may be
_MOST_PARTS = 1000


class Passing:
    def __init__(self, setup: Setup, people: People) -> None:
        self._setup = setup
        self._faces = all_faces(setup.grid.mesh, setup.grid.gates)
        gates, places = setup.grid.gates, open_faces(setup.grid.mesh)
        gate = np.repeat(np.arange(len(gates.width)), np.diff(gates.first))  # of each flux
        limited = gates.door[gate] & np.isin(gates.fluxes, places)  # so not the exits
        first = np.append(0, np.bincount(gate[limited], None, len(gates.width)).cumsum())
        self._doorways = Gates(
            np.searchsorted(places, gates.fluxes[limited]),
            first,
            gates.width,
            gates.span,
            gates.door,
            gates.counted[limited],
        )
        most = 2 * _MOST_PARTS * _SPREAD * setup.grid.cell_size * setup.free_speed.max()
        if setup.model.mixing > most:
            raise InputError(
                f"model.mixing: {setup.model.mixing:g} m²/s is too much for this grid, whose limit "
                f"is {most:.3g}. Lower it, or raise numerics.cell_size."
            )
        self._ledger = exchange.Ledger.empty(people, self._faces)
        self._slowest = float(setup.free_speed.min())
        self._pace = self._find_pace(people)

    def _find_pace(self, people: People) -> Floats:
        """σ, in m/s. Swaps leave it as it is."""
        model = self._setup.model
        walking = self._slowest * people.fraction
        if model.penalty:
            walking *= head_on(model.penalty, people.total / 2)
        return self._setup.zoned(np.maximum(model.passing - walking, 0.0))

    def current(self, people: People, exits: Exits) -> Floats:
        """The parts of E in m/s, ``[crowd, direction, cell]``."""
        current = np.empty(exits.routes.shape)
        currents.find(current, self._pace, exits.routes, people)
        return current

    def recall(self, people: People) -> None:
        """Take the current from these people, as if they had just swapped."""
        self._pace = self._find_pace(people)

    def swap(
        self, people: People, exits: Exits, walked: Floats, step: float, counter: Counter | None
    ) -> None:
        """Let people change places for one step, in as many parts as the mixing needs.

        A doorway with a ``door_flow`` passes no more than is left after the fluxes ``walked``.
        """
        grid, model = self._setup.grid, self._setup.model
        spread = model.mixing * step / grid.cell_size**2
        count = max(math.ceil(spread / _SPREAD), 1)
        self._pace, ratio = self._find_pace(people), step / count / grid.cell_size
        urge = exchange.Urge(self._pace * ratio, exits.routes, spread / count)
        spare = np.empty(grid.gates.width.size)
        exchange.spare_flow(spare, grid.gates, walked, model.door_flow or 0.0)
        spare *= ratio
        area = grid.mesh.area
        for _ in range(count):
            exchange.swap(people, self._ledger, urge, self._faces, area, self._doorways, spare)
            if counter:
                counter.swapped(self._ledger)
        fill_merged(people.density, grid.mesh.merged)
