package setupcmd

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/app/cli/chaoscmd"
	"github.com/strew/strew/internal/app/plantext"
	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/base/show"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/ops/heal"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/plan"
)

const sampleBytes = 16 << 20

// demoReport is the JSON document of a demo that went as promised.
type demoReport struct {
	Name      string             `json:"name"`
	Size      int64              `json:"size"`
	SHA256    string             `json:"sha256"`
	Plan      plan.Plan          `json:"plan"`
	Holders   []cluster.NodeName `json:"holders"`
	Survived  []cluster.NodeName `json:"survived"` // dead during a get that succeeded
	Refusal   string             `json:"refusal"`  // with one more dead
	Wiped     cluster.NodeName   `json:"wiped"`
	RepairSet []cluster.NodeName `json:"repair_set"`
	Dealings  []client.Dealing   `json:"dealings"` // before and after the resharing
	Seconds   float64            `json:"seconds"`
}

// A demo prints only what it has seen happen, and stops with an error if that is not what
// the plan promises.
type demo struct {
	demoReport
	*narrator
	stderr   io.Writer // for progress
	source   io.Reader
	cluster  *localcluster.Cluster
	replicas []cluster.NodeName
}

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo [FILE]",
		Short: "Store a file on a throw-away cluster, break it, and mend it",
		Long: `Start seven real nodes in a temporary directory, store FILE or a sample, kill
nodes until the file is out of reach, wipe a disk, repair it, and have the nodes
reshare the key. Then hold a smaller cluster to its predicted availability. Nothing
is left behind, and no configured cluster is touched.`,
		Example: "  strew demo\n  strew demo photo.jpg",
		Args:    takes(0, 1, "one file at the most"),
		RunE: func(cmd *cobra.Command, args []string) error {
			d := &demo{narrator: newNarrator(cmd.OutOrStdout()), stderr: cmd.ErrOrStderr()}
			if show.WantsJSON(cmd) {
				d.narrator = newNarrator(io.Discard)
			}
			d.Name, d.source = "sample.bin", io.LimitReader(rand.NewChaCha8([32]byte{}), sampleBytes)
			if len(args) > 0 {
				file, err := openDemoFile(args[0])
				if err != nil {
					return err
				}
				defer file.Close() //nolint:errcheck // it is only read
				d.Name, d.source = strings.ToValidUTF8(filepath.Base(args[0]), "?"), file
			}
			if err := d.run(cmd.Context()); err != nil || !show.WantsJSON(cmd) {
				return err
			}
			return show.JSON(cmd.OutOrStdout(), d.demoReport)
		},
	}
}

func openDemoFile(path string) (*os.File, error) {
	const instead = "name a file, or none for a sample"
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, errkind.Invalid.Errorf("%q is not a regular file; %s", path, instead)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, errkind.Invalid.Errorf("cannot read %q (%w); %s", path, errors.Unwrap(err), instead)
	}
	return file, nil
}

func (d *demo) run(ctx context.Context) (err error) {
	began := time.Now()
	defer func() {
		if d.cluster != nil {
			err = errors.Join(err, d.cluster.Destroy())
		}
		d.Seconds = time.Since(began).Seconds()
		if err == nil {
			d.printClosing()
		}
	}()
	for i, step := range []struct {
		title string
		run   func(context.Context) error
	}{
		{"Start a cluster, and let it work out its own redundancy", d.start},
		{"Store a file", d.store},
		{"Kill as many nodes as the plan survives", d.survive},
		{"Kill one more", d.refuse},
		{"Bring them back", d.restart},
		{"Lose a disk", d.wipe},
		{"Repair it", d.repair},
		{"Make the lost disk's subshares worthless", d.reshare},
		{"Check the prediction: break a smaller cluster in every possible way", d.measure},
	} {
		if err := d.heading(ctx, i+1, step.title); err != nil {
			return err
		}
		if err := step.run(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) start(ctx context.Context) (err error) {
	d.command("local up")
	began := time.Now()
	// Left to themselves the nodes would repair the wiped one before the demo could.
	if d.cluster, err = localcluster.Launch(ctx, localcluster.Options{NodeFlags: []string{"--sweep=1h"}}); err != nil {
		return err
	}
	bucket, err := d.cluster.Founding()
	if err != nil {
		return err
	}
	d.good("%d node processes serve, over mutual TLS, after %s.", localcluster.DefaultNodes, since(began))
	var explained bytes.Buffer
	plantext.Explain(&explained, bucket.Plan, plan.EvenRoster(localcluster.DefaultNodes, 0), bucket.Goal)
	d.say("\n%s", &explained)
	return nil
}

// withBucket connects afresh, as a command would: the client knows nothing of earlier failures.
func (d *demo) withBucket(ctx context.Context, use func(*client.Bucket) error) error {
	c, err := client.Open(ctx, d.cluster.ConfigFile())
	if err != nil {
		return err
	}
	return errors.Join(use(c.Bucket(client.DefaultBucket)), c.Close())
}

func (d *demo) store(ctx context.Context) error {
	d.command("store", d.Name)
	began, digest := time.Now(), sha256.New()
	if err := d.withBucket(ctx, func(b *client.Bucket) error {
		stored, err := b.Store(ctx, d.Name, io.TeeReader(d.source, digest), client.StoreOptions{})
		d.Size, d.Plan, d.Holders, d.replicas = stored.Size, stored.Plan, nodeNames(stored.Holders), nodeNames(stored.Replicas)
		return err
	}); err != nil {
		return err
	}
	d.SHA256 = fmt.Sprintf("%x", digest.Sum(nil))
	d.good("%s stored in %s, SHA-256 %.16s…", show.Bytes(d.Size), since(began), d.SHA256)
	// On a busy machine a store may leave out a slow node. The next sweep would fill its
	// seat, but here that is an hour away.
	if _, err := d.repairBucket(ctx); err != nil {
		return err
	}
	d.say("Each seat is one piece of the encrypted file, with subshares of its key.")
	return d.drawNodes(ctx, false)
}

// victims returns the holders, first those that have the record too.
func (d *demo) victims() []cluster.NodeName {
	both := slices.DeleteFunc(slices.Clone(d.Holders), func(n cluster.NodeName) bool { return !slices.Contains(d.replicas, n) })
	seatOnly := slices.DeleteFunc(slices.Clone(d.Holders), func(n cluster.NodeName) bool { return slices.Contains(both, n) })
	return append(both, seatOnly...)
}

func (d *demo) survive(ctx context.Context) error {
	d.Survived = slices.Sorted(slices.Values(d.victims()[:d.Plan.ReadsSurvive()]))
	d.command("local kill", words(d.Survived)...)
	if err := d.cluster.Kill(ctx, d.Survived...); err != nil {
		return err
	}
	d.say("That was SIGKILL, and the get comes before any other node has noticed.")
	if err := d.drawNodes(ctx, false); err != nil {
		return err
	}
	return d.fetch(ctx)
}

func (d *demo) get(ctx context.Context, w io.Writer) error {
	d.command("get", d.Name)
	return d.withBucket(ctx, func(b *client.Bucket) error {
		_, err := b.Get(ctx, d.Name, w, client.GetOptions{})
		return err
	})
}

func (d *demo) fetch(ctx context.Context) error {
	began, digest := time.Now(), sha256.New()
	if err := d.get(ctx, digest); err != nil {
		return err
	}
	got := fmt.Sprintf("%x", digest.Sum(nil))
	if got != d.SHA256 {
		return unexpected("the file came back with SHA-256 %s, not %s", got, d.SHA256)
	}
	d.good("%s fetched in %s, SHA-256 %.16s… The same, byte for byte.", show.Bytes(d.Size), since(began), got)
	return nil
}

// lastVictim leaves the record readable, so that the refusal is about seats.
func (d *demo) lastVictim() cluster.NodeName { return d.victims()[len(d.Holders)-1] }

func (d *demo) refuse(ctx context.Context) error {
	d.command("local kill", string(d.lastVictim()))
	if err := d.cluster.Kill(ctx, d.lastVictim()); err != nil {
		return err
	}
	if err := d.drawNodes(ctx, false); err != nil {
		return err
	}
	began := time.Now()
	err := d.get(ctx, io.Discard)
	if err == nil {
		return unexpected("the get succeeded with fewer than %d seats", d.Plan.Need())
	} else if !errors.Is(err, client.ErrUnavailable) {
		return err
	}
	d.Refusal = err.Error()
	d.bad("%s", show.Line(d.Refusal))
	d.say("A refusal with its reason, in %s, and exit code %d. Nothing is lost.", since(began), int(errkind.Of(err)))
	return nil
}

func (d *demo) restart(ctx context.Context) error {
	d.command("local start", words(append(slices.Clone(d.Survived), d.lastVictim()))...)
	if err := d.cluster.Up(ctx); err != nil {
		return err
	}
	return d.fetch(ctx)
}

func (d *demo) wipe(ctx context.Context) error {
	d.Wiped = d.victims()[0]
	d.command("local wipe", string(d.Wiped))
	if err := d.cluster.Wipe(ctx, d.Wiped); err != nil {
		return err
	}
	if err := d.cluster.AwaitReady(ctx); err != nil {
		return err
	}
	d.say("%s came back with an empty disk. It has rejoined, and has caught up on the\nrecords by itself. Its seat is gone.", d.Wiped)
	return d.drawNodes(ctx, true)
}

// repairBucket repairs the bucket and returns the seats that it made whole.
func (d *demo) repairBucket(ctx context.Context) (seats []heal.RepairedSeat, err error) {
	p, err := d.cluster.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer p.Close()
	var failure error
	_, err = heal.Repair{Bucket: p.Map().BucketNamed(cluster.DefaultBucket).ID, Done: func(o heal.Outcome) {
		seats, failure = append(seats, o.Seats...), errors.Join(failure, o.Err)
	}}.Run(ctx, p)
	return seats, errors.Join(err, failure)
}

func (d *demo) repair(ctx context.Context) error {
	d.command("repair")
	began := time.Now()
	seats, err := d.repairBucket(ctx)
	if err != nil {
		return err
	}
	if len(seats) != 1 || seats[0].Node != d.Wiped {
		return unexpected("repair mended %d seats, not just that of %s", len(seats), d.Wiped)
	}
	d.RepairSet = seats[0].RepairSet
	d.good("Seat %d is whole again on %s, after %s.", seats[0].Seat, d.Wiped, since(began))
	d.say("The repair set was %s: they sent their subshares straight to %s.\nIts piece was rebuilt from %d others, still encrypted. Nobody assembled the key.",
		peers.List(d.RepairSet), d.Wiped, d.Plan.M)
	return d.drawNodes(ctx, true)
}

// noteDealing adds the file's present dealing to the report.
func (d *demo) noteDealing(ctx context.Context) error {
	return d.withBucket(ctx, func(b *client.Bucket) error {
		o, err := b.Stat(ctx, d.Name)
		d.Dealings = append(d.Dealings, o.Dealing)
		return err
	})
}

func (d *demo) reshareBucket(ctx context.Context) error {
	p, err := d.cluster.Connect(ctx)
	if err != nil {
		return err
	}
	defer p.Close()
	var failure error
	err = objects.ReshareAll{Bucket: p.Map().BucketNamed(cluster.DefaultBucket).ID, Done: func(o objects.ReshareOutcome) {
		failure = errors.Join(failure, o.Err)
	}}.Run(ctx, p)
	return errors.Join(err, failure)
}

func (d *demo) reshare(ctx context.Context) error {
	if err := d.noteDealing(ctx); err != nil {
		return err
	}
	d.command("reshare")
	began := time.Now()
	if err := d.reshareBucket(ctx); err != nil {
		return err
	}
	took := since(began)
	if err := d.noteDealing(ctx); err != nil {
		return err
	}
	before, after := d.Dealings[0], d.Dealings[1]
	if before == after {
		return unexpected("the file still has the dealing %s", before)
	}
	d.good("The key's dealing was %.8s…, and after %s it is %.8s…", before, took, after)
	d.say("The holders made the new subshares among themselves, and nobody assembled the key.\nThose on %s's old disk do not fit the new ones.", d.Wiped)
	return d.fetch(ctx)
}

func (d *demo) measure(ctx context.Context) error {
	if err := d.cluster.Destroy(); err != nil {
		return err
	}
	d.command("chaos availability --nodes 5")
	var table bytes.Buffer
	err := chaoscmd.ShortAvailability(ctx, &table, d.stderr)
	d.say("%s", &table)
	return err
}

func (d *demo) printClosing() {
	d.title(fmt.Sprintf("That took %.0f s. The nodes are stopped, and their files deleted.", d.Seconds))
	d.say(`To go on from here:
  strew local up           a cluster like this one that stays
  strew plan --nodes 12    what a larger one would choose
  strew chaos safety       crashes and pauses under load, checked for lost writes`)
}

func unexpected(format string, args ...any) error {
	return errkind.CheckFailed.Errorf("%s; that is a fault in strew, so please report it", fmt.Sprintf(format, args...))
}

func nodeNames(words []string) []cluster.NodeName { return convert[cluster.NodeName](words) }
func words(names []cluster.NodeName) []string     { return convert[string](names) }

func convert[To, From ~string](from []From) []To {
	to := make([]To, len(from))
	for i, text := range from {
		to[i] = To(text)
	}
	return to
}
