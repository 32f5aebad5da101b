# N sensors send unasked on one channel, and collide. To poll them, run many-links with polls=1 and loss=0.1.
version: 1
params:
  N: 10
  G: 1           # each sensor starts with the chance G / N
  threshold: 0   # but only from the age threshold * N on, a whole number; 0 is slotted ALOHA
sources:
  - {name: source, count: N}
sensors:
  - name: link
    count: N
    sees: {source: 1}
    push: {chance: G / N, age: threshold * N}   # They send unasked, so there is no policy.
link: {loss: 0.1}
run: {seed: 1, slots: 100000}
