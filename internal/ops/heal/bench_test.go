package heal_test

import (
	"bytes"
	"fmt"
	"os"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/test/rigtest"
)

func TestMain(m *testing.M) {
	localcluster.RunNodeIfAsked()
	os.Exit(m.Run())
}

// BenchmarkRebuild stores objects on six real processes, wipes one, and repairs.
// Every object has a seat there, so all the data that was stored is made whole.
func BenchmarkRebuild(b *testing.B) {
	for _, work := range []struct {
		name                 string
		size, count, clients int
	}{{"64MiB", 64 << 20, 16, 4}, {"4KiB", 4 << 10, 4000, 16}} {
		b.Run(work.name, func(b *testing.B) {
			must := func(err error) {
				if err != nil {
					b.Fatal(err)
				}
			}
			ctx, data := b.Context(), rigtest.Data(work.size)
			var storing, rebuilding time.Duration
			for b.Loop() {
				c, err := localcluster.Launch(ctx, localcluster.Options{Nodes: 6, NodeFlags: []string{"--sweep=1h"}})
				must(err)
				cl, err := client.Open(ctx, c.ConfigFile())
				must(err)
				p, err := c.Connect(ctx)
				must(err)

				began := time.Now()
				var stores errgroup.Group
				stores.SetLimit(work.clients)
				for i := range work.count {
					stores.Go(func() error {
						_, err := cl.Bucket(client.DefaultBucket).Store(ctx, fmt.Sprint(i), bytes.NewReader(data), client.StoreOptions{})
						return err
					})
				}
				must(stores.Wait())
				storing += time.Since(began)

				must(c.Wipe(ctx, "node1"))
				must(c.AwaitReady(ctx))
				began = time.Now()
				progress, err := heal.Repair{Bucket: p.Map().Buckets[0].ID}.Run(ctx, p)
				rebuilding += time.Since(began)
				if must(err); progress.Repaired != work.count {
					b.Fatalf("%+v", progress)
				}
				p.Close()
				must(cl.Close())
				must(c.Destroy())
			}
			objects := float64(b.N * work.count)
			b.ReportMetric(objects/rebuilding.Seconds(), "objects/s")
			b.ReportMetric(objects*float64(work.size)/1e6/rebuilding.Seconds(), "rebuilt-MB/s")
			b.ReportMetric(storing.Seconds()/rebuilding.Seconds(), "x-store-rate")
		})
	}
}
