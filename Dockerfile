# One image with strew, strew-node and strew-s3, made in either of two ways:
#
#   make image                  with Go on this machine; pulls nothing
#   docker build --tag strew .  with Docker alone
#
# The first stage comes first so that a builder without BuildKit stops there.

FROM scratch AS prebuilt
COPY bin/image/bin /bin
COPY --chown=65532:65532 bin/image/state /
USER 65532:65532
ENV STREW_NODE_DATA_DIR=/data
EXPOSE 7400 7401 7401/udp
ENTRYPOINT ["strew-node"]

FROM golang:1.26 AS compile
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN make image-root VERSION="$VERSION"

FROM scratch AS source
COPY --from=compile /src/bin/image/bin /bin
COPY --from=compile --chown=65532:65532 /src/bin/image/state /
USER 65532:65532
ENV STREW_NODE_DATA_DIR=/data
EXPOSE 7400 7401 7401/udp
ENTRYPOINT ["strew-node"]
