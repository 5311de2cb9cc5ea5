# RiMEA test 9: a thousand people leave a hall by four doors.
# Expected: it takes 1.6 to 2.4 times as long without the two north doors.
format: 1
duration: 600
walkable: POLYGON ((0 0, 30 0, 30 20, 0 20, 0 0))
exits:
  south_west: LINESTRING (4 0, 5 0)
  south_east: LINESTRING (25 0, 26 0)
  north_west: LINESTRING (4 20, 5 20)
  north_east: LINESTRING (25 20, 26 20)
crowds:
  A:
    start:
      - {area: "POLYGON ((0 0, 30 0, 30 20, 0 20, 0 0))", people: 1000}
model:
  speed: {law: weidmann}
numerics:
  cell_size: 0.5
