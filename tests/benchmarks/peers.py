"""Other programs on the benchmark's room. Each function does its set-up and returns the work."""

import numpy as np
from hall import BLOCK, CROWD, DOOR, WALLS, arrays
from shapely import Point


def eikonalfm_solve(side):
    """First order, from a point in the door; it has no walls, so the block is a slow zone."""
    import eikonalfm

    speed, block, _ = arrays(side)
    speed, spacing = np.where(block, 1e-3, speed), (100 / side, 100 / side)
    return lambda: eikonalfm.fast_marching(speed, (side // 2, side - 1), spacing, 1)


def scikit_fmm_solve(side):
    import skfmm

    speed, block, door = arrays(side)
    level = np.ma.masked_array(1.0 - door, block)
    return lambda: skfmm.travel_time(level, speed, 100 / side, order=1)


def hughes2d_second():
    """One simulated second on 9,216 equal triangles, which allow it the longest stable step."""
    import hughes2d

    domain = hughes2d.NonConvexDomain([list(point) for point in WALLS.exterior.coords[:-1]])
    domain.add_wall([list(point) for point in BLOCK.exterior.coords[:-1]], cycle=True)
    domain.add_exit([list(point) for point in DOOR.coords])
    points = np.mgrid[0:100:81j, 0:100:61j].reshape(2, -1).T.round(9)
    corner = np.arange(len(points)).reshape(81, 61)[:-1, :-1].reshape(-1, 1)
    triangles = np.concatenate([corner + (0, 61, 62), corner + (0, 62, 1)])
    triangles = [t for t in triangles if not BLOCK.contains(Point(points[t].mean(axis=0)))]
    used, triangles = np.unique(triangles, return_inverse=True)
    mesh = hughes2d.Mesh()
    mesh.import_from_lists(points[used].tolist(), triangles.tolist(), domain)
    density = hughes2d.CellValueMap(mesh)
    density.values = [CROWD.contains(Point(c)) / 5.4 for c in points[used][triangles].mean(axis=1)]
    steps = round(3 * mesh.max_edge_length / mesh.min_cell_area)  # its documented CFL condition
    solver = hughes2d.PedestrianSolver(
        mesh, 1 / steps, density, cost_function=lambda rho: 1 / max(1 - rho, 1e-3)
    )
    return lambda: [solver.compute_step() for _ in range(steps)]


def jupedsim_second():
    """One simulated second of 2,000 agents, in the collision-free speed model."""
    import jupedsim as jps

    run = jps.Simulation(model=jps.CollisionFreeSpeedModel(), geometry=WALLS.difference(BLOCK))
    stage = run.add_exit_stage(DOOR.buffer(1, single_sided=True))
    journey = run.add_journey(jps.JourneyDescription([stage]))
    for position in np.mgrid[10.5:50, 25.5:75].reshape(2, -1).T:
        run.add_agent(
            jps.CollisionFreeSpeedModelAgentParameters(
                position=tuple(position), journey_id=journey, stage_id=stage, desired_speed=1.0
            )
        )
    return lambda: run.iterate(round(1 / run.delta_time()))
