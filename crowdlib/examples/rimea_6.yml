# RiMEA test 6: twenty people walk round a corner.
# Expected: nobody crosses a wall.
format: 1
duration: 60
walkable: POLYGON ((0 0, 12 0, 12 12, 10 12, 10 2, 0 2, 0 0))
exits:
  end: LINESTRING (10 12, 12 12)
crowds:
  A:
    start:
      - {area: "POLYGON ((0 0, 6 0, 6 2, 0 2, 0 0))", people: 20}
model:
  speed: {law: weidmann}
numerics:
  cell_size: 0.5
