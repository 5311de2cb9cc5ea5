# Two crowds cross at right angles (the paper's Example 3).
# The paper gives the hall, the model and the numerics. The crowds and doors are our own.
format: 1
duration: 50                        # s
walkable: POLYGON ((0 0, 100 0, 100 100, 0 100, 0 0))    # m
exits:
  east: LINESTRING (100 30, 100 70)
  north: LINESTRING (30 100, 70 100)
crowds:
  A:
    exits: [east]
    start:
      - {area: "POLYGON ((0 35, 25 35, 25 65, 0 65, 0 35))", density: 1.0}    # people/m²
  B:
    exits: [north]
    start:
      - {area: "POLYGON ((35 0, 65 0, 65 25, 35 25, 35 0))", density: 1.0}
model:
  speed: {law: drake, free_speed: 1.0, alpha: 0.075}
  penalty: {law: squared, beta: 0.178}
numerics:
  cell_size: 1.0                    # m; the time step follows from it: 0.5 s
  transport: lax_friedrichs         # the paper's; godunov and muscl smear far less
