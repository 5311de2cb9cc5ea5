# RiMEA test 12: two rooms in a row, joined by a passage as wide as the exit.
# Expected: a jam before the passage, and none at the exit.
format: 1
duration: 300
walkable: POLYGON ((0 0, 10 0, 10 4.5, 15 4.5, 15 0, 25 0, 25 10, 15 10, 15 5.5, 10 5.5, 10 10, 0 10, 0 0))
exits:
  door: LINESTRING (25 4.5, 25 5.5)
crowds:
  A:
    start:
      - {area: "POLYGON ((0 0, 5 0, 5 10, 0 10, 0 0))", people: 150}
model:
  speed: {law: weidmann}
numerics:
  cell_size: 0.5
