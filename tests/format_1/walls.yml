format: 1
duration: 10
walkable:
  - {file: storeys.geojson, walls: walls, level: 1}
exits:
  door: LINESTRING (9 2, 9 3)
crowds:
  A: {start: {people: 5}}
