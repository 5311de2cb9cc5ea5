# RiMEA test 1: one person walks a 40 m corridor at 1.33 m/s.
# Expected: 26 to 34 s.
format: 1
duration: 60
walkable: POLYGON ((0 0, 40 0, 40 2, 0 2, 0 0))
exits:
  end: LINESTRING (40 0, 40 2)
crowds:
  A:
    start:
      - {area: "POLYGON ((0 0, 1 0, 1 2, 0 2, 0 0))", people: 1}
model:
  speed: {law: weidmann, free_speed: 1.33}
numerics:
  cell_size: 0.5
