# Two dense crowds on one square, where plain best replies cycle although they are in Region 1.
# It is short because within seconds the crowds pack tightly enough to leave that region.
format: 1
duration: 1                         # s
walkable: POLYGON ((0 0, 100 0, 100 100, 0 100, 0 0))    # m
obstacles:
  - POLYGON ((82 45, 92 45, 92 55, 82 55, 82 45))
exits:
  south: LINESTRING (10 0, 30 0)
  north: LINESTRING (60 100, 80 100)
crowds:
  A:
    exits: [south]
    start:
      - {area: "POLYGON ((20 20, 80 20, 80 80, 20 80, 20 20))", density: 1.0}    # people/m²
  B:
    exits: [north]
    start:
      - {area: "POLYGON ((20 20, 80 20, 80 80, 20 80, 20 20))", density: 1.0}
model:
  speed: {law: drake, free_speed: 1.0, alpha: 0.075}
  penalty: {law: squared, beta: 0.347}
numerics:
  cell_size: 1.0                    # m
  save_every: 0.5                   # s
