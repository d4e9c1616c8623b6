FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked && strip target/release/loadcast && mkdir /data

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/loadcast /usr/local/bin/loadcast
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
ENV LOADCAST_LISTEN=0.0.0.0:50051 LOADCAST_DATA_DIR=/data LOADCAST_LOG_FORMAT=json
VOLUME /data
EXPOSE 50051
ENTRYPOINT ["/usr/local/bin/loadcast"]
CMD ["serve"]
