package node

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/server/monitor"
)

var errStoreClosed = errors.New("its store is not open; see its log")

// monitoring serves a node's metrics and health checks. It outlives each server, since a
// failed store is what it most needs to report. A nil one does nothing.
type monitoring struct {
	file     *config.Node
	requests *monitor.Requests
	listener *monitor.Server

	mu       sync.RWMutex // held for reading while server is in use
	server   *server      // nil while the store is closed
	openings int64
	// The damage that earlier openings of the store found.
	damagedChunks, damagedRecords int64
}

// startMonitoring returns nil if the node is not to be monitored.
func startMonitoring(c Config, file *config.Node) (m *monitoring, err error) {
	if c.Monitor == "" {
		return nil, nil
	}
	m = &monitoring{file: file, requests: monitor.NewRequests("strew_node")}
	if m.listener, err = monitor.Start(c.Monitor, m, m.requests, c.Log); err != nil {
		return nil, err
	}
	return m, nil
}

func (m *monitoring) close() {
	if m != nil {
		m.listener.Close()
	}
}

// instrument returns a handler that serves the routes, and counts their requests.
func (m *monitoring) instrument(routes *wire.Server) http.Handler {
	if m == nil {
		return routes
	}
	routes.OnBundledRequest = m.requests.Observer(routes.Paths())
	return m.requests.Handler(routes, routes.Paths())
}

// setServer is called with a server that has opened, and with nil before that one closes.
func (m *monitoring) setServer(s *server) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.server != nil {
		usage := m.server.store.Usage()
		m.damagedChunks += usage.DamagedChunks
		m.damagedRecords += usage.DamagedRegisters
	}
	m.server = s
	if s != nil {
		m.openings++
	}
}

// Ready answers /readyz. Anyone may ask, so it does not give the full reason, which may
// name an object.
func (m *monitoring) Ready(context.Context) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.server == nil {
		return errStoreClosed
	}
	status := m.server.ownStatus()
	switch {
	case status.Blocked:
		return errors.New("it cannot catch up until other nodes return; see strew status")
	case status.Waiting != "":
		return errors.New("it is catching up")
	}
	return nil
}
