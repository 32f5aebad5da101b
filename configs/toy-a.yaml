# Two sources that never hide. Each has a sensor of its own, and a third sensor watches both.
version: 1
params: {p: 0.9}
sources:
  - {name: source, count: 2}
sensors:
  - {name: sensor-1, sees: {source-1: p}}
  - {name: sensor-2, sees: {source-2: p}}
  - {name: sensor-3, sees: {source: 1 - p}}
scheduler: {policy: optimal, observe: identity, max_age: 100}
run: {seed: 1}
