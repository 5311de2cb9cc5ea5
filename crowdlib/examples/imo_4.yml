# IMO test 4: a hundred people leave a small room by a 1 m door.
# Expected: at most 1.33 people/s.
format: 1
duration: 200
walkable: POLYGON ((0 0, 8 0, 8 5, 0 5, 0 0))
exits:
  door: LINESTRING (8 2, 8 3)
crowds:
  A:
    start:
      - {area: "POLYGON ((0 0, 8 0, 8 5, 0 5, 0 0))", people: 100}
model:
  speed: {law: weidmann}
numerics:
  cell_size: 0.5
