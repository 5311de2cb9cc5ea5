format: 1
duration: 20
walkable: POLYGON ((0 0, 20 0, 20 10, 0 10, 0 0))
exits: {east: "LINESTRING (20 4, 20 6)"}
crowds:
  A: {start: {people: 10}}
model:
  penalty: {law: teardrop, c: 0.1}
