# Two sources that hide some of the time, each with one sensor. The better one sensor, the worse the other.
version: 1
params: {alpha: 0.4, p: 0.9}
sources:
  - name: source-1   # visible with probability 1 - alpha in every slot
    states: [visible, hidden]
    motion: {matrix: [[1 - alpha, alpha], [1 - alpha, alpha]]}
  - name: source-2   # visible with probability alpha
    states: [visible, hidden]
    motion: {matrix: [[alpha, 1 - alpha], [alpha, 1 - alpha]]}
sensors:
  - {name: sensor-1, sees: {source-1: {visible: p}}}
  - {name: sensor-2, sees: {source-2: {visible: 1 - p}}}
scheduler: {policy: optimal, observe: identity, max_age: 100}
run: {seed: 1}
