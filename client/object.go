package client

import (
	"cmp"
	"maps"
	"strings"
	"time"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/records"
	"github.com/strew/strew/plan"
)

// A Version tells one value of a name from every other that it has or will have.
type Version string

// A Dealing names one sharing of an object's secret among its holders. Subshares of
// different dealings cannot be combined.
type Dealing string

// An Object describes one version of a name.
type Object struct {
	Name     string
	Size     int64
	Version  Version
	Modified time.Time // by the clock of the client that stored it
	Metadata map[string]string

	Plan     plan.Plan // the one that this object follows
	Holders  []string  // the nodes that hold its seats, by seat
	Replicas []string  // the nodes that hold its record

	// Dealing changes whenever the nodes reshare the version, and Dealt is when it was made.
	// Both are zero under [plan.Replicate].
	Dealing Dealing
	Dealt   time.Time
}

func describe(name format.Name, s records.Snapshot) Object {
	v := s.Record.Current
	o := Object{
		Name: string(name), Size: v.Size, Version: Version(v.ID.String()),
		Modified: time.Unix(0, v.Modified), Metadata: usersOwn(v.Metadata),
		Plan: v.Plan(s.Bucket.Plan), Holders: texts(v.Holders),
		Replicas: texts(s.Map.Group(s.Bucket, name.Partition()).Names(0)),
	}
	if v.Scheme != plan.Replicate {
		o.Dealing = Dealing(v.Dealing.String())
		o.Dealt = time.Unix(0, cmp.Or(v.Reshared, v.Modified))
	}
	return o
}

// usersOwn leaves out what the S3 gateway keeps, which holds for one value only.
func usersOwn(metadata map[string]string) map[string]string {
	own := maps.Clone(metadata)
	maps.DeleteFunc(own, func(key, _ string) bool { return strings.HasPrefix(key, format.GatewayPrefix) })
	return own
}

func texts(nodes []cluster.NodeName) []string {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = string(node)
	}
	return names
}
