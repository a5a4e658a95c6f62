# One server, on this machine's loopback:
#
#   export PITLANE_PASSWORD=...
#   docker compose up --build --wait
#   curl -u "pitlane:$PITLANE_PASSWORD" -d 'SELECT 1' http://127.0.0.1:7400/v1/query
#
# `docker compose cp people.csv pitlane:/files` puts a file where SQL can read it.
#
# Or a cluster, whose servers are on ports 7401 and 7402, and 7433 and 7434 for PostgreSQL clients:
#
#   export PITLANE_PASSWORD=... CLUSTER_SECRET=...
#   docker compose --profile cluster up --build --wait server-1 server-2 worker-1 worker-2
#
# CLUSTER_SECRET is one word, with which Pitlane signs in to PostgreSQL and to the S3 server.
x-member: &member
  profiles: [cluster]
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    postgres:
      condition: service_healthy
    s3:
      condition: service_healthy
  environment:
    PITLANE_PASSWORD: ${PITLANE_PASSWORD:-}
    PITLANE_STORE: postgres://pitlane@postgres:5432/pitlane
    PITLANE_OBJECTS: s3://pitlane/segments?endpoint=http://s3:9000
    # They share one machine, so none may take the default share of it.
    PITLANE_MEMORY: 1GB
    PITLANE_WORKERS: '2'
    PGPASSWORD: ${CLUSTER_SECRET:-}
    AWS_ACCESS_KEY_ID: test:tester
    AWS_SECRET_ACCESS_KEY: ${CLUSTER_SECRET:-}

x-worker: &worker
  <<: *member
  # The image's check is for a server. A worker has no HTTP port.
  healthcheck:
    disable: true
  stop_grace_period: 35s

services:
  pitlane:
    build: .
    init: true
    restart: unless-stopped
    environment:
      PITLANE_PASSWORD: ${PITLANE_PASSWORD:?the server needs a password to listen outside its container}
    ports:
      - '127.0.0.1:7400:7400'
      - '127.0.0.1:7432:7432'
    volumes:
      - data:/data
      - files:/files
    healthcheck:
      test:
        - CMD
        - node
        - -e
        - "fetch('http://127.0.0.1:' + process.env.PITLANE_PORT + '/healthz').then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"
      interval: 10s
      timeout: 5s
      start_period: 10s

  postgres:
    profiles: [cluster]
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: pitlane
      POSTGRES_PASSWORD: ${CLUSTER_SECRET:-}
    volumes:
      - store:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, pitlane]
      interval: 2s
      start_period: 60s

  s3:
    profiles: [cluster]
    build: docker/s3
    init: true
    restart: unless-stopped
    environment:
      AWS_SECRET_ACCESS_KEY: ${CLUSTER_SECRET:-}
    volumes:
      - objects:/objects
    healthcheck:
      test: [CMD, test, -e, /objects/ready]
      interval: 2s
      start_period: 120s

  server-1:
    <<: *member
    command: [serve, --advertise, server-1]
    ports:
      - '127.0.0.1:7401:7400'
      - '127.0.0.1:7433:7432'
    volumes:
      - files:/files

  server-2:
    <<: *member
    command: [serve, --advertise, server-2]
    ports:
      - '127.0.0.1:7402:7400'
      - '127.0.0.1:7434:7432'
    volumes:
      - files:/files

  worker-1:
    <<: *worker
    command: [worker, --advertise, worker-1]

  worker-2:
    <<: *worker
    command: [worker, --advertise, worker-2]

volumes:
  data:
  files:
  store:
  objects:
