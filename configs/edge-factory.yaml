# The small factory, whose cameras send their pictures over one Wi-Fi channel to one edge server.
# To vary the number of cameras, use edge-cameras.
version: 1
params:
  alpha: 0.1     # the chance of moving to each neighbouring zone
  p: 0.8         # the chance that a camera notices a vehicle in its zone
  K: 3           # vehicles
  picture: 90    # kB
  wifi: 20       # Mbit/s
  detector: 80   # ms for a picture
  buffer: 16     # the pictures that the server holds
sources:
  - name: agv
    count: K
    states: [Z1, Z2, Z3, Z4]
    motion: {ring: alpha}
sensors:
  - {name: C1, sees: {Z1: p}, size: picture kB, work: detector ms, server: edge}
  - {name: C2, sees: {Z2: p}, size: picture kB, work: detector ms, server: edge}
  - {name: C4, sees: {Z4: p}, size: picture kB, work: detector ms, server: edge}
link: {loss: 0}
channel: {rate: wifi Mbit/s}
servers:
  - {name: edge, queue: {order: fcfs, length: buffer}}
scheduler: {policy: timely, observe: identity}
run: {seed: 1, slot: 20ms}
