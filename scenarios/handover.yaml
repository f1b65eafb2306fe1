name: Group handover without home
description: >
  A train's load of trackers crosses three warmed serving nodes of two networks, and comes back the same way. Home is out
  of reach throughout, so a device tries only once at each stop. The devices were provisioned three days before.
devices: 10000
groupSize: 10000
rounds: 5
interval: 120
networks: [00102, 00102/2, 00103, 00102/2, 00102]
warm: true
age: 259200
outages: [0-86400]
attempts: 1
arrival: uniform
window: 30
homeRtt: 250
simulate: true
