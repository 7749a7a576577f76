# From the top of the repository: docker build -f deploy/Dockerfile -t timereach:0.2.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /out

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 /var/lib/timereach
COPY --from=build /out/bin/timereach /usr/local/bin/
USER 10001:10001
# A container's own loopback is out of reach. Publish these ports with care.
ENV TIMEREACH_LISTEN=0.0.0.0:50051 TIMEREACH_METRICS_LISTEN=0.0.0.0:9464
EXPOSE 50051 9464
ENTRYPOINT ["timereach"]
CMD ["serve"]
