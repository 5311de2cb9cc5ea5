format: 1
duration: 20
walkable: POLYGON ((0 0, 20 0, 20 10, 0 10, 0 0))
exits: {file: hall.geojson, layer: exits, units: cm}
crowds:
  A:
    start:
      - {area: "POLYGON ((1 1, 5 1, 5 9, 1 9, 1 1))", density: 0.4}
model:
  speed: {law: drake, alpha: 0.08}
  sensing: {strength: 0.2, radius: 2, angle: 2.9, cutoff: 4, method: linear}
