package records

import (
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
)

// A Snapshot is a register's content, decoded, with the map that it was read under.
type Snapshot struct {
	Map    *cluster.Map
	Bucket *cluster.Bucket
	Record format.Record
	Value  register.Value
}

func newSnapshot(m *cluster.Map, key format.Key, value register.Value) (Snapshot, error) {
	record, err := format.DecodeRecord(value.Record)
	return Snapshot{Map: m, Bucket: m.Bucket(key.Bucket), Record: record, Value: value}, err
}
