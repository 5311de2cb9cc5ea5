# Two mixed crowds head for opposite exits; optimal headings leave the gradient (the paper's Example 1).
# The paper gives the hall, the model and the numerics. The crowds, obstacle and doors are our own.
format: 1
duration: 1.5                       # s
walkable: POLYGON ((0 0, 100 0, 100 100, 0 100, 0 0))    # m
obstacles:
  - POLYGON ((45 45, 55 45, 55 55, 45 55, 45 45))
exits:
  south: LINESTRING (70 0, 90 0)
  north: LINESTRING (70 100, 90 100)
crowds:
  A:
    exits: [south]
    start:
      - {area: "POLYGON ((20 20, 80 20, 80 80, 20 80, 20 20))", density: 0.7}    # people/m²
  B:
    exits: [north]
    start:
      - {area: "POLYGON ((20 20, 80 20, 80 80, 20 80, 20 20))", density: 0.7}
model:
  speed: {law: drake, free_speed: 1.0, alpha: 0.075}
  penalty: {law: squared, beta: 0.347}
numerics:
  cell_size: 1.0                    # m; the time step follows from it: 0.5 s
  transport: lax_friedrichs         # the paper's
  save_every: 0.5                   # s
