# Two streams meet in a corridor, with the model that the book fits to 47 recorded runs.
# Take load_scenario("corridor").model for a calibrated crowd. It describes brisk volunteers.
format: 1
duration: 90                        # s
walkable: POLYGON ((0 0, 3.6 0, 3.6 8, 0 8, 0 0))    # m
exits:
  top: LINESTRING (0 8, 3.6 8)
  bottom: LINESTRING (0 0, 3.6 0)
crowds:
  A:
    exits: [bottom]
    inflows:
      - {line: "LINESTRING (0 8, 3.6 8)", rate: 0.6, until: 60, spread: quickest}   # people/(m s)
  B:
    exits: [top]
    inflows:
      - {line: "LINESTRING (0 0, 3.6 0)", rate: 0.6, until: 60, spread: quickest}
model:
  speed: {law: linear, free_speed: 1.594, max_density: 4.667}
  penalty: {law: linear, beta: 0.129}
  passing: 0.477                    # m/s
  door_flow: 2.108                  # people/(m s)
  mixing: 0.5                       # m²/s; chosen, not fitted
