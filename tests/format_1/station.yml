format: 1
duration: 60
walkable: POLYGON ((0 0, 20 0, 20 4, 0 4, 0 0))
exits:
  east: LINESTRING (20 0, 20 4)
zones:
  - area: POLYGON ((10 0, 16 0, 16 4, 10 4, 10 0))
    speed_factor: 0.6
lines:
  foot: LINESTRING (10 0, 10 4)
crowds:
  A:
    start:
      - area: POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0))
        people: 8
        since: 3
        until: 9
    inflows:
      - area: POLYGON ((4 0, 6 0, 6 4, 4 4, 4 0))
        rate:
          time: [0, 10, 40]
          value: [0, 0.2, 0]
