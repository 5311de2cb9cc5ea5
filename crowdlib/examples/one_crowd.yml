# One crowd leaves a hall past an obstacle, through one door (the paper's Figure 1).
# The paper gives the speed law and the numerics. The crowd, obstacle and door are our own.
format: 1
duration: 400                       # s; the run ends sooner once everyone has left
walkable: POLYGON ((0 0, 100 0, 100 100, 0 100, 0 0))    # m
obstacles:
  - POLYGON ((60 30, 70 30, 70 70, 60 70, 60 30))
exits:
  door: LINESTRING (100 45, 100 55)
crowds:
  A:
    start:
      - {area: "POLYGON ((10 25, 50 25, 50 75, 10 75, 10 25))", people: 2000}    # or density: 1
model:
  speed: {law: drake, free_speed: 1.0, alpha: 0.075}     # m/s and m⁴
numerics:
  cell_size: 1.0                    # m; the time step follows from it: 0.5 s
  transport: lax_friedrichs         # the paper's; the default, muscl, smears far less
  save_every: 2.0                   # s
