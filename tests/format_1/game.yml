format: 1
duration: 40
walkable: POLYGON ((0 0, 20 0, 20 1, 0 1, 0 0))
exits:
  west: LINESTRING (0 0, 0 1)
  east: LINESTRING (20 0, 20 1)
crowds:
  A:
    start:
      - area: POLYGON ((0 0, 12 0, 12 1, 0 1, 0 0))
        density: 2
model:
  speed: {law: linear, free_speed: 1, max_density: 4}
  planning: anticipating
numerics:
  game_tolerance: 0.005
  max_rounds: 50
