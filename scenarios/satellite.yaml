name: A satellite backhaul with an outage
description: >
  A remote site has 128 kbit/s through a geostationary satellite. Its sensors attach every five minutes, and the link
  is down when they attach for the second time.
devices: 1000
groupSize: 500
rounds: 3
interval: 300
arrival: uniform
window: 10
homeRtt: 600
homeRate: 128000
outages: [290-410]
simulate: true
