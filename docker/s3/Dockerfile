# The S3 server of the `cluster` profile: Debian's OpenStack Swift, on one disk.
FROM debian:bookworm-slim
RUN apt-get update \
  && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
    swift-proxy swift-account swift-container swift-object memcached \
  && rm -rf /var/lib/apt/lists/* \
  && install -d -o swift -g swift /objects
COPY serve.py /usr/local/bin/serve-s3
USER swift
VOLUME /objects
EXPOSE 9000
CMD ["serve-s3", "/objects", "0.0.0.0", "9000", "pitlane"]
