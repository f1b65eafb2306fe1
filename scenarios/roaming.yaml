name: A roaming fleet
description: >
  Trackers in containers attach every half hour. They pass through two foreign networks, and return to the first.
devices: 1000
groupSize: 200
rounds: 6
interval: 1800
networks: [00102, 00102, 00103, 00103, 00102, 00102]
arrival: uniform
window: 30
homeRtt: 250
loss: 0.01
simulate: true
