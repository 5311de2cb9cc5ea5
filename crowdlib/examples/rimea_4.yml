# RiMEA test 4: a long corridor, evenly filled.
# Expected: the speed in its middle falls as the density is raised from 0.5 to 6 people/m².
format: 1
duration: 10
walkable: POLYGON ((0 0, 60 0, 60 2, 0 2, 0 0))
exits:
  end: LINESTRING (60 0, 60 2)
crowds:
  A:
    start:
      - {area: "POLYGON ((0 0, 60 0, 60 2, 0 2, 0 0))", density: 0.5}
model:
  speed: {law: weidmann}
numerics:
  cell_size: 0.5
