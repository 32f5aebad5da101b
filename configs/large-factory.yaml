# Ten vehicles on an 8 x 8 floor, under four levels of cameras. The wider the view, the less it notices.
version: 1
params:
  alpha: 0.05   # the chance of moving to each neighbouring cell
  gamma: 0.01   # how much of its sight a camera keeps from one level to the next
  K: 10         # vehicles
sources:
  - {name: agv, count: K, motion: {grid: [8, 8], move: alpha}}
sensors:
  - {name: cell, tile: 1, p: 1}
  - {name: quad, tile: 2, p: gamma}
  - {name: hall, tile: 4, p: gamma ** 2}
  - {name: roof, tile: 8, p: gamma ** 3}
link: {loss: 0}
scheduler: {policy: qmdp-myopic, observe: identity, tau: 0}
run: {seed: 1}   # 20000 slots on the virtual clock; until stopped on the real one
