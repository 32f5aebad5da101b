# Most transmissions take one slot, and a few take 21. It pays to wait after a quick one.
version: 1
params:
  wait: 1     # the sensor sends once the age has reached this; with 1 it never waits
  slow: 0.1   # the share of slow transmissions
sources:
  - {name: source}
sensors:
  - name: link
    sees: {source: 1}
    size: {table: {1: 1 - slow, 21: slow}}
    push: {age: wait}   # It sends unasked, so there is no policy.
run: {seed: 1, slots: 100000}
