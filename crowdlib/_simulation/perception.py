"""What people perceive of the other crowds: their densities, averaged over ``model.reach``.

The penalty and the planners' cost take these. A crowd's own density, the others' headings, those
who have not set off, and the speed law in the transport stay local.
"""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._solvers.blur import blur, shares_for
from crowdlib._solvers.grid import Window
from crowdlib._solvers.transport.totals import Law, People, refresh


class Perception:
    """Without a reach, or without others, people perceive what is there."""

    def __init__(self, setup: Setup) -> None:
        self.blurs = bool(setup.model.reach) and len(setup.crowds) > 1
        if not self.blurs:
            return
        grid, lattice = setup.grid, setup.lattice
        self._shape, self._law = (-1, lattice.stride), Law.of(setup.model.speed)
        floor = setup.links.reshape(self._shape), grid.floor_area.reshape(self._shape)
        self._shares = shares_for(setup.model.reach / grid.cell_size, *floor)
        self._seen, mixed = np.empty(grid.start.shape), np.empty(grid.start.shape)
        total, fraction = np.empty((2, lattice.size))
        self._view = People(mixed, total, fraction, Window.whole(lattice))

    def seen(self, density: Floats) -> Floats:
        """Each crowd's density as the others perceive it. It lasts until the next call."""
        if not self.blurs:
            return density
        for seen, own in zip(self._seen, density, strict=True):
            blur(seen.reshape(self._shape), own.reshape(self._shape), self._shares)
        return self._seen

    def view(self, people: People, seen: Floats, crowd: int) -> People:
        """The people for whom one crowd plans. They last until the next call."""
        if not self.blurs:
            return people
        for other, density in enumerate(self._view.density):
            density[:] = people.density[crowd] if other == crowd else seen[other]
        view = People(*self._view[:4], people.held)
        refresh(view, self._law, 0.0, view.window)
        return view
