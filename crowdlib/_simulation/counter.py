"""Count the people who cross the lines, from the fluxes that move them; see ``_grid/lines.py``."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Lines
from crowdlib._solvers.grid import Cells, Mesh, open_faces
from crowdlib._solvers.transport.boundaries import Counts
from crowdlib._solvers.transport.exchange import Ledger


class Counter:
    """Adds up what passes the faces near the lines, as densities in a whole cell.

    ``order`` has the place of each inflow face among the entrances' volumes.
    """

    def __init__(self, lines: Lines, mesh: Mesh, order: Cells) -> None:
        self._lines, self._unsorted = lines, np.argsort(order)
        self._passed = np.zeros((len(lines.crossings), len(lines.places)))
        # People swap over these faces, and not over those into the exits, which come last.
        self._faces = np.flatnonzero(np.isin(open_faces(mesh), lines.places))

    def walked(self, flux: Floats, ratio: float) -> None:
        """Take in a step's fluxes, with its Δt / h."""
        self._passed += ratio * flux[:, self._lines.places]

    def swapped(self, ledger: Ledger) -> None:
        faces = self._faces
        self._passed[:, : len(faces)] += ledger.passes[faces] * ledger.flux[:, faces]

    def crossed(self, counts: Counts) -> Floats:
        """``[crowd, line]``"""
        entered = counts.entered[self._unsorted]
        pairs = zip(self._lines.crossings, self._passed, strict=True)
        return np.array([own.faces @ passed + own.entrances @ entered for own, passed in pairs])
