# IMO test 8: a hundred people change rooms, against others who come the opposite way.
# Expected: crowd A takes longer as crowd B grows through 0, 10, 50 and 100 people.
format: 1
duration: 300
walkable: POLYGON ((0 0, 10 0, 10 4, 20 4, 20 0, 30 0, 30 10, 20 10, 20 6, 10 6, 10 10, 0 10, 0 0))
exits:
  west: LINESTRING (0 0, 0 10)
  east: LINESTRING (30 0, 30 10)
crowds:
  A:
    exits: [east]
    start:
      - {area: "POLYGON ((0 0, 5 0, 5 10, 0 10, 0 0))", people: 100}
  B:
    exits: [west]
    start:
      - {area: "POLYGON ((25 0, 30 0, 30 10, 25 10, 25 0))", people: 10}
model:
  speed: {law: weidmann}
  penalty: {law: squared, beta: 0.019}   # of the paper's values, the one that stays consistent in a jam
  passing: 0.2                           # m/s; a full crush then passes just under the law's capacity
numerics:
  cell_size: 0.5
