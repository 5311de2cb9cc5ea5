format: 1
duration: 20
walkable: POLYGON ((0 0, 8 0, 8 3, 0 3, 0 0))
exits:
  east: LINESTRING (8 0, 8 3)
  west: LINESTRING (0 0, 0 3)
crowds:
  A:
    exits: [east]
    inflows: {line: "LINESTRING (0 0, 0 3)", rate: 0.5, spread: quickest}
  B:
    exits: [west]
    inflows: {line: "LINESTRING (8 0, 8 3)", rate: 0.5, spread: even}
model: {passing: 0.3, mixing: 0.4, door_flow: 2}
