# Three vehicles wander round four zones. Zone Z3 has no camera.
version: 1
params:
  alpha: 0.1   # the chance of moving to each neighbouring zone
  p: 0.8       # the chance that a camera notices a vehicle in its zone
  K: 3         # vehicles
sources:
  - name: agv
    count: K
    states: [Z1, Z2, Z3, Z4]
    motion: {ring: alpha}
sensors:
  - {name: C1, sees: {Z1: p}}
  - {name: C2, sees: {Z2: p}}
  - {name: C4, sees: {Z4: p}}
link: {loss: 0}
scheduler: {policy: qmdp-myopic, observe: identity, tau: 0, max_age: 20}
run: {seed: 1}   # 20000 slots on the virtual clock; until stopped on the real one
