FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock ./
COPY crates crates
RUN cargo build --locked --release --package anteroom

# Has glibc and the CA certificates, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /src/target/release/anteroom /usr/local/bin/anteroom
USER 65532:65532
EXPOSE 9001 9002 9003
ENTRYPOINT ["/usr/local/bin/anteroom"]
CMD ["serve"]
