# Files of format 1 must open for ever. Together, those in this folder use every key.
# Add to them; never change what is there.
format: 1
duration: 40
walkable: {file: hall.geojson, layer: floor, units: cm}
obstacles:
  - POLYGON ((9 4, 11 4, 11 6, 9 6, 9 4))
  - LINESTRING (14 0, 14 3)
exits:
  Süd: LINESTRING (2 0, 4 0)
  east: POLYGON ((19 4, 20 4, 20 6, 19 6, 19 4))
crowds:
  A:
    exits: [east]
    start:
      - {area: "POLYGON ((1 5, 5 5, 5 9, 1 9, 1 5))", people: 12}
      - {area: "POLYGON ((6 7, 8 7, 8 9, 6 9, 6 7))", density: 0.5}
  B:
    exits: [Süd]
    free_speed: 1.2
    inflows:
      - {line: "LINESTRING (16 10, 18 10)", rate: 0.4, since: 2, until: 10}
model:
  speed: {law: weidmann, free_speed: 1.3, max_density: 5, gamma: 1.9}
  penalty: {law: linear, beta: 0.078}
  planning: gradient
  discomfort: 0.01
numerics:
  cell_size: 1
  transport: muscl
  coupling: lagged
  headings: 32
  save_every: 2
  time_step: 0.1
  gap_tolerance: 0.01
  on_inconsistency: stop
