package ui

import (
	"context"
	"net/http"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/local"
)

// actions are the commands of strew local that a page may run.
var actions = map[string]func(*local.Cluster, context.Context, ...cluster.NodeName) error{
	"kill":   (*local.Cluster).Kill,
	"start":  (*local.Cluster).Start,
	"pause":  (*local.Cluster).Pause,
	"resume": (*local.Cluster).Resume,
	"wipe":   (*local.Cluster).Wipe,
}

func (d *Dashboard) act(w http.ResponseWriter, r *http.Request) {
	// A tab that closes must not leave a node wiped and not started.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), requestTime)
	defer cancel()
	var err error
	switch action := actions[r.PathValue("action")]; {
	case d.Local == nil:
		err = fault.Denied.Errorf("only the nodes of a local cluster can be broken from here; make one with strew local up")
	case action == nil:
		err = fault.NotFound.Errorf("there is no such action; use kill, start, pause, resume or wipe")
	default:
		err = action(d.Local, ctx, cluster.NodeName(r.PathValue("node")))
	}
	if err != nil {
		refuse(w, err)
		return
	}
	d.watcher.note(r.PathValue("node") + ": " + r.PathValue("action") + " from this dashboard")
	w.WriteHeader(http.StatusNoContent)
}
