# Three vehicles drive a fixed round, which takes two slots in zone 1 (Z1a, Z1b). Z3 has no camera.
version: 1
sources:
  - name: agv-1
    start: Z1b
    states: &zones [Z1a, Z1b, Z2, Z3, Z4]
    motion: &round
      matrix: {Z1a: {Z1b: 1}, Z1b: {Z2: 1}, Z2: {Z3: 1}, Z3: {Z4: 1}, Z4: {Z1a: 1}}
  - {name: agv-2, start: Z2, states: *zones, motion: *round}
  - {name: agv-3, start: Z3, age: 4, states: *zones, motion: *round}
sensors:
  - {name: C1, sees: {Z1a: 1, Z1b: 1}}
  - {name: C2, sees: {Z2: 1}}
  - {name: C4, sees: {Z4: 1}}
scheduler: {policy: optimal, observe: identity, max_age: 10}
run: {seed: 1}
