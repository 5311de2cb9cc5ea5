format: 1
duration: 10
walkable: POLYGON ((0 0, 8 0, 8 3, 0 3, 0 0))
exits:
  east: LINESTRING (8 0, 8 3)
  west: LINESTRING (0 0, 0 3)
crowds:
  A: {exits: [east], start: {people: 5}}
  B: {exits: [west], start: {people: 5}}
numerics: {order: 2}
