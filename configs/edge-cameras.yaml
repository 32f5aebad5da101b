# N cameras watch a station each, and share one Wi-Fi channel and one edge server. How many can those carry?
version: 1
params:
  N: 6
  period: 500    # ms between two pictures of a camera
  picture: 40    # kB
  wifi: 20       # Mbit/s
  detector: 60   # ms for a picture
  limit: 1000    # ms; mean_cost is the share of the time in which a station's usable age is above this
sources:
  - {name: station, count: N}
sensors:
  - name: camera
    count: N
    sees: {station: 1}
    samples: {every: period ms}
    size: picture kB
    work: detector ms
    server: edge
channel: {rate: wifi Mbit/s}
servers:
  - {name: edge, queue: {order: fcfs}}
scheduler: {policy: round-robin, cost: {deadline: limit ms}}
run: {seed: 1, slot: 20ms}
