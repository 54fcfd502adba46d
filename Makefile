VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
STREW_IMAGE ?= strew
BIN ?= bin

MODULE := github.com/strew/strew
BUILD := CGO_ENABLED=0 go build -ldflags "-X $(MODULE)/internal/version.release=$(VERSION)"
ROOT := bin/image

.PHONY: build test test-long lint image image-root clean

build:
	$(BUILD) -o $(BIN)/strew ./cmd/client
	$(BUILD) -o $(BIN)/strew-node ./cmd/node
	$(BUILD) -o $(BIN)/strew-s3 ./cmd/s3

test:
	go test ./...

# Gigabytes, fifty nodes and minutes of waiting.
test-long:
	STREW_LONG=1 go test -p 1 -timeout 2h ./...

lint:
	go tool -modfile=tools/go.mod golangci-lint run ./...

# The image from binaries built here, which pulls nothing.
image:
	context=$$(mktemp -d) && trap 'rm -rf "$$context"' EXIT && cp Dockerfile LICENSE "$$context" && \
	$(MAKE) --no-print-directory image-root ROOT="$$context/$(ROOT)" && \
	docker build --target prebuilt --tag $(STREW_IMAGE) "$$context"

# The image's files. A volume takes its owner from the folder that it is mounted
# on, so there is one for each mount in docker-compose.yml.
image-root:
	umask 022 && GOOS=linux $(MAKE) build BIN=$(ROOT)/programs/bin
	mkdir -p $(addprefix $(ROOT)/state/,data identity cluster/admin $(addprefix cluster/node,1 2 3 4 5 6 7))

clean:
	rm -rf bin
