# A meter queues its samples for a lossy link. Sampling too often is as bad as sampling too rarely.
# Its rivals are sensors.meter.queue.order=lcfs or newest, and sensors.meter.queue.preempt=true.
version: 1
params:
  lam: 0.3   # the chance of a sample in a slot
  mu: 0.5    # the chance that a transmission gets through
sources:
  - {name: boiler}
sensors:
  - name: meter
    sees: {boiler: 1}
    samples: {chance: lam}
    queue: {order: fcfs}
    retry: true
link: {loss: 1 - mu}
scheduler: {policy: round-robin}   # The one sensor is polled in every slot.
run: {seed: 1, slots: 100000}
