# One image with strew, strew-node and strew-s3, made in either of two ways:
#
#   make image                  with Go on this machine; pulls nothing
#   docker build --tag strew .  with Docker alone
#
# The first stage comes first so that a builder without BuildKit stops there. Such
# a builder also runs it on the way to the last, so its patterns may match nothing.

FROM scratch AS prebuilt
COPY --chown=65532:65532 LICENSE bin/imag[e]/state /
COPY LICENSE bin/imag[e]/programs /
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
COPY --from=compile /src/LICENSE /src/bin/image/programs /
COPY --from=compile --chown=65532:65532 /src/bin/image/state /
USER 65532:65532
ENV STREW_NODE_DATA_DIR=/data
EXPOSE 7400 7401 7401/udp
ENTRYPOINT ["strew-node"]
