# From the repository's root: docker build -f deploy/Dockerfile -t sendry-authz .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin sendry-authz \
    && install -s target/release/sendry-authz /usr/local/bin/

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --shell /usr/sbin/nologin sendry-authz \
    && install -d -o sendry-authz -g sendry-authz -m 0700 /data
COPY --from=build /usr/local/bin/sendry-authz /usr/local/bin/

# By number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
# The SQLite file is kept here, and policies/ and entities/ are each used if mounted here.
WORKDIR /data
VOLUME /data
ENV SENDRY_AUTHZ_LISTEN=0.0.0.0:8080 SENDRY_AUTHZ_LOG_FORMAT=json
EXPOSE 8080
ENTRYPOINT ["sendry-authz"]
CMD ["serve"]
