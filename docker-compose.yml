# One server, on this machine's loopback:
#
#   export PITLANE_PASSWORD=...
#   docker compose up --build --wait
#   curl -u "pitlane:$PITLANE_PASSWORD" -d 'SELECT 1' http://127.0.0.1:7400/v1/query
#
# `docker compose cp people.csv pitlane:/files` puts a file where SQL can read it.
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

volumes:
  data:
  files:
