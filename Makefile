VERSION ?= $(shell deploy/version.sh)
PREFIX ?= /usr/local
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
STREW_IMAGE ?= strew
BIN ?= bin
DIST ?= dist

MODULE := github.com/strew/strew
LINK :=
BUILD := CGO_ENABLED=0 go build -ldflags "$(LINK) -X $(MODULE)/internal/base/version.release=$(VERSION)"
PROGRAMS := strew strew-node strew-s3
ROOT := bin/image
TO := $(DESTDIR)$(PREFIX)

.PHONY: build install uninstall dist test test-long sim lint vet-platforms image image-root clean

build:
	$(BUILD) -o "$(BIN)/strew" ./cmd/client
	$(BUILD) -o "$(BIN)/strew-node" ./cmd/node
	$(BUILD) -o "$(BIN)/strew-s3" ./cmd/s3

# Under sudo there is often no Go on the PATH. Then it installs what make has built.
install: $(if $(shell command -v go),build)
	@test -x "$(BIN)/strew-s3" || { echo "nothing is built, and go is not on the PATH; run make first" >&2; exit 1; }
	umask 022 && mkdir -p "$(TO)/bin" && deploy/completions.sh "$(BIN)" "$(TO)/share"
	install -m 755 $(foreach p,$(PROGRAMS),"$(BIN)/$p") "$(TO)/bin"

uninstall:
	for p in $(PROGRAMS); do rm -f "$(TO)/bin/$$p" "$(TO)/share/bash-completion/completions/$$p" \
		"$(TO)/share/zsh/site-functions/_$$p" "$(TO)/share/fish/vendor_completions.d/$$p.fish" || exit; done

dist: build
	deploy/dist.sh "$(BIN)" "$(DIST)" $(PLATFORMS)

test:
	go test ./...

# Gigabytes, fifty nodes and minutes of waiting.
test-long:
	STREW_LONG=1 go test -p 1 -timeout 2h ./...

# Seeds of the safety experiment that replay exactly: SEED=7 or SEEDS=1-100. SIM=-help lists more.
sim:
	go run ./internal/lab/sim -seeds "$(or $(SEED),$(SEEDS))" $(SIM)

lint:
	go tool -modfile=tools/go.mod golangci-lint run ./...

# The linter sees only this machine's files and types. Each further platform compiles all
# dependencies anew, so nothing is optimized, and Linux on arm64 adds only the packages
# with code of their own for Linux.
LINUX_PACKAGES = $(sort $(dir $(shell find . -name '*_linux.go')))
vet-platforms:
	CGO_ENABLED=0 GOOS=darwin GOARCH=arm64 go vet -gcflags='all=-N -l' ./...
	CGO_ENABLED=0 GOOS=linux GOARCH=arm64 go vet -gcflags='all=-N -l' $(LINUX_PACKAGES)

# The image from binaries built here, which pulls nothing.
image:
	context=$$(mktemp -d) && trap 'rm -rf "$$context"' EXIT && cp Dockerfile LICENSE "$$context" && \
	$(MAKE) --no-print-directory image-root ROOT="$$context/$(ROOT)" && \
	docker build --target prebuilt --tag $(STREW_IMAGE) "$$context"

# The image's files. A volume takes its owner from the folder that it is mounted
# on, so there is one for each mount in docker-compose.yml.
image-root:
	umask 022 && GOOS=linux $(MAKE) build BIN=$(ROOT)/programs/bin
	mkdir -p $(addprefix $(ROOT)/state/,data identity cluster/admin cluster/gateway $(addprefix cluster/node,1 2 3 4 5 6 7))

clean:
	rm -rf bin dist
