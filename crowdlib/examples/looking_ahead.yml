# One crowd that shies away from the people ahead of it (the model of Cristiani, Priuli and Tosin).
# The set-up and the parameters are our own, but for the sector's angle.
format: 1
duration: 60                        # s; the run ends sooner once everyone has left
walkable: POLYGON ((0 0, 20 0, 20 20, 0 20, 0 0))    # m
obstacles:
  - LINESTRING (12 7, 12 13)        # a screen, which nobody sees through
exits:
  door: LINESTRING (20 7, 20 13)
crowds:
  A:
    start:
      - {area: "POLYGON ((2 4, 8 4, 8 16, 2 16, 2 4))", density: 0.5}    # people/m²
model:
  speed: {free_speed: 1.0}          # m/s; sensing replaces the speed law's slow-down
  sensing:
    strength: 0.1                   # F, in m
    radius: 1.0                     # R, in m
    angle: 2.9671                   # radians: 170°
    cutoff: 5.0                     # C, in 1/m
    method: quadrature              # or linear, the paper's shortcut
numerics:
  cell_size: 0.2                    # m
  save_every: 0.5                   # s
