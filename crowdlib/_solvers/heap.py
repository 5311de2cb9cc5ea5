"""A binary heap in the first ``size`` places of an array. That of ``heapq`` would allocate."""

from crowdlib._solvers.compiling import inlined
from crowdlib._solvers.lattice import Indices


@inlined
def push(heap: Indices, size: int, item: int) -> None:
    place = size
    while place and item < heap[(place - 1) >> 1]:
        heap[place], place = heap[(place - 1) >> 1], (place - 1) >> 1
    heap[place] = item


@inlined
def pop(heap: Indices, size: int) -> int:
    """Take out the least item."""
    least, last, place, child = heap[0], heap[size - 1], 0, 1
    while child < size - 1:
        child += heap[child + 1] < heap[child]
        if last <= heap[child]:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = last
    return least
