db: /var/lib/muster/home.db
plmn: "00101"
originHost: hss.example.org
listen: 0.0.0.0:3868
http: 127.0.0.1:9868
tlsCert: tls/hss.example.org.pem
tlsKey: tls/hss.example.org.key
tlsCa: tls/ca.pem
peers:
  - originHost: edge.example.org
    servingNetworks: ["00101"]
    services: [vectors, location, grants]
    relay: true
  - originHost: serving.example.org
    servingNetworks: ["00101"]
    services: [vectors, location, grants]
