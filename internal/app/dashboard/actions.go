package dashboard

import (
	"context"
	"net/http"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
)

// actions are the commands of strew local that a page may run.
var actions = map[string]func(*localcluster.Cluster, context.Context, ...cluster.NodeName) error{
	"kill":   (*localcluster.Cluster).Kill,
	"start":  (*localcluster.Cluster).Start,
	"pause":  (*localcluster.Cluster).Pause,
	"resume": (*localcluster.Cluster).Resume,
	"wipe":   (*localcluster.Cluster).Wipe,
}

func (d *Dashboard) act(w http.ResponseWriter, r *http.Request) {
	// A tab that closes must not leave a node wiped and not started.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), requestTimeout)
	defer cancel()
	var err error
	switch action := actions[r.PathValue("action")]; {
	case d.Local == nil:
		err = errkind.Denied.Errorf("only the nodes of a local cluster can be broken from here; make one with strew local up")
	case action == nil:
		err = errkind.NotFound.Errorf("there is no such action; use kill, start, pause, resume or wipe")
	default:
		err = action(d.Local, ctx, cluster.NodeName(r.PathValue("node")))
	}
	if err != nil {
		writeError(w, err)
		return
	}
	d.watcher.note(r.PathValue("node") + ": " + r.PathValue("action") + " from this dashboard")
	w.WriteHeader(http.StatusNoContent)
}
