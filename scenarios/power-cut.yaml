name: Meters return after a power cut
description: >
  The size and arrival are those of traffic model 2 in 3GPP TR 37.868. The cell's backhaul has 2 Mbit/s for signalling.
devices: 30000
groupSize: 1000
arrival: beta
window: 10
homeRtt: 50
homeRate: 2000000
simulate: true
