# A server, a replayed feed in which a line opens after three minutes, and Prometheus.
name: topostream

x-topostream: &topostream
  build:
    context: ..
    dockerfile: deployments/Dockerfile
  environment:
    TOPOSTREAM_TOKEN: ${TOPOSTREAM_TOKEN:?Set TOPOSTREAM_TOKEN to a long random secret}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  server:
    <<: *topostream
    command: serve --host 0.0.0.0 --state-dir /var/lib/topostream/state --window 2min --every 5s
    ports: ["127.0.0.1:8815:8815", "127.0.0.1:8816:8816"]
    volumes: ["state:/var/lib/topostream"]
    stop_grace_period: 1m
    restart: unless-stopped

  feed:
    <<: *topostream
    # To replay a recording of your own, mount it and drop the first command.
    entrypoint: [sh, -ec]
    command:
      - |
        topostream simulate /tmp/grid.parquet --samples 1h --trip-at 3min
        exec topostream replay /tmp/grid.parquet --to grpc://server:8815 --stream grid --speed 1
    init: true
    healthcheck:
      disable: true
    depends_on:
      server:
        condition: service_healthy

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]
    secrets: [topostream-token]
    restart: unless-stopped

secrets:
  topostream-token:
    environment: TOPOSTREAM_TOKEN

volumes:
  state:
  metrics:
