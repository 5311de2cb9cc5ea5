format: 1
duration: 20
walkable: POLYGON ((0 0, 20 0, 20 10, 0 10, 0 0))
exits:
  east: LINESTRING (20 4, 20 6)
  west: LINESTRING (0 4, 0 6)
closures:
  - {exit: west, since: 2, until: 5}
crowds:
  A:
    exits: [east]
    start:
      - density:
          x: [5, 15]
          y: 2.5 7.5
          values: [0.1 0.2, [0.3, 0]]
          per: floor
  B: {exits: [west], start: {people: 10}}
model:
  speed: {law: table, density: [0, 1, 5], speed: [1.2, 1.1, 0]}
  penalty:
    law: table
    density: [0, 6]
    angle: [0, 1.5708, 3.1416]
    factor:
      - [1, 1, 1]
      - [1, 0.7, 0.49]
