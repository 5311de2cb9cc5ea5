# Two crowds cross a hall in opposite directions and form lanes (the paper's Example 2).
# The paper gives the hall, the inflows, the model and the numerics. The doors are our own.
# Soon after 100 s the crowds lock in the doors, unless the inflows are given spread: quickest.
format: 1
duration: 100                       # s
walkable: POLYGON ((0 0, 100 0, 100 100, 0 100, 0 0))    # m
exits:
  east: LINESTRING (100 30, 100 70)
  west: LINESTRING (0 30, 0 70)
crowds:
  A:
    exits: [east]
    inflows:
      - {line: "LINESTRING (0 30, 0 70)", rate: 0.8}     # people/(m s)
  B:
    exits: [west]
    inflows:
      - {line: "LINESTRING (100 30, 100 70)", rate: 0.4}
model:
  speed: {law: drake, free_speed: 1.0, alpha: 0.075}
  penalty: {law: squared, beta: 0.178}
numerics:
  cell_size: 1.0                    # m; the time step follows from it: 0.5 s
  transport: lax_friedrichs         # the paper's; godunov and muscl smear far less
