# The server's image. It is Debian rather than Alpine, so that native packages load their glibc builds.
FROM node:20-bookworm-slim AS base
WORKDIR /app

FROM base AS build
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY build.js tsconfig.json ./
COPY catalog catalog
COPY engine engine
COPY connectors connectors
COPY server server
RUN npm run build

FROM base AS dependencies
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts

FROM base
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
RUN ln -s /app/dist/server/bin.cjs /usr/local/bin/pitlane \
  && install -d -o node -g node /data /files

# /data is the database. /files is all that SQL may read and write, and where relative paths start.
ENV NODE_ENV=production \
  PITLANE_DATA=/data \
  PITLANE_ALLOW_DIR=/files \
  PITLANE_HOST=0.0.0.0 \
  PITLANE_PORT=7400
USER node
WORKDIR /files
VOLUME /data
EXPOSE 7400 7432
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:' + process.env.PITLANE_PORT + '/healthz').then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["pitlane"]
CMD ["serve"]
