# A server that comes back from its store by itself, and aofd beside it. docs/containers.md says how to use it.
x-both: &both
  image: ${AOFKIT_IMAGE:-aofkit}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  # The store's credentials, and more of aofd's options.
  env_file: [aofkit.env]

services:
  server:
    <<: *both
    # Here, and not in a service of its own, bootstrap also runs when only this container starts again.
    entrypoint:
      - sh
      - -c
      - aofctl bootstrap /data --from "$$0" --archive /archive ${BOOTSTRAP_OPTIONS:---allow-empty} && exec $$(command -v docker-entrypoint.sh) "$$@"
      - ${STORE:-file:///store}
    command: ["${SERVER:-redis-server}", --dir, /data, --appendonly, "yes", --save, "", --unixsocket, /run/aofkit/server.sock]
    volumes: ["data:/data", "socket:/run/aofkit", "archive:/archive:ro", "store:/store:ro"]

  aofd:
    <<: *both
    entrypoint: [aofd]
    command: [/data]
    environment:
      AOFD_REDIS: unix:///run/aofkit/server.sock
      AOFD_ARCHIVE: /archive
      AOFD_KEEP: 1d
      AOFD_STORE: ${STORE:-file:///store}
      AOFD_STORE_KEEP: 30d
      AOFD_DRILL_EVERY: 24h
      AOFD_WAIT_FOR_SERVER: 10s
      AOFD_LISTEN: 0.0.0.0:9379
    volumes: ["data:/data:ro", "socket:/run/aofkit", "archive:/archive", "store:/store"]
    mem_limit: 192m
    stop_grace_period: 30s
    healthcheck: {test: [CMD, aofctl, status], interval: 30s}

volumes:
  data:
  socket:
  archive:
  store:  # It is on this host. To outlive that, set STORE to a bucket.
