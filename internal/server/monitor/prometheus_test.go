package monitor_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/strew/strew/client"
	"github.com/strew/strew/internal/lab/localcluster"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/test/installed"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/internal/test/tier"
)

const rulesFile = "../../../deploy/alerts.yml"

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), installed.Program(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, out)
	}
}

func TestRules(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "rules", rulesFile)
	promtool(t, "", "test", "rules", "../../../deploy/alerts_test.yml")
}

// A job is one cluster that Prometheus scrapes.
type job struct {
	name  string
	nodes int
	kill  int // of its object's holders

	cluster *localcluster.Cluster
	victims []cluster.NodeName
	targets []string
}

func (j *job) start(t *testing.T) {
	c, err := localcluster.Launch(t.Context(), localcluster.Options{Nodes: j.nodes, Monitor: true, NodeFlags: []string{"--sweep=2s"}})
	must.Succeed(t, err)
	t.Cleanup(func() { must.Succeed(t, c.Destroy()) })
	connected, err := client.Open(t.Context(), c.ConfigFile())
	must.Succeed(t, err)
	stored, err := connected.Bucket(client.DefaultBucket).Store(t.Context(), "a", strings.NewReader("data"), client.StoreOptions{})
	must.Succeed(t, err)
	must.Succeed(t, connected.Close())
	nodes, err := c.List()
	must.Succeed(t, err)
	for _, n := range nodes {
		j.targets = append(j.targets, n.Monitor)
	}
	for _, holder := range stored.Holders[:j.kill] {
		j.victims = append(j.victims, cluster.NodeName(holder))
	}
	j.cluster = c
}

// startPrometheus returns a function that lists the jobs in the answer to a query.
func startPrometheus(t *testing.T, program string, jobs []*job) (query func(string) ([]string, error)) {
	rules, err := filepath.Abs(rulesFile)
	must.Succeed(t, err)
	// A scrape may take no longer than the interval, and a busy machine needs seconds.
	config := fmt.Sprintf("global: {scrape_interval: 4s, evaluation_interval: 1s}\nrule_files: [%q]\nscrape_configs:\n", rules)
	for _, j := range jobs {
		config += fmt.Sprintf("  - {job_name: %s, static_configs: [{targets: [%s]}]}\n", j.name, `"`+strings.Join(j.targets, `", "`)+`"`)
	}
	dir := t.TempDir()
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "prometheus.yml"), []byte(config), 0o600))
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must.Succeed(t, err)
	must.Succeed(t, free.Close())

	var log strings.Builder
	cmd := exec.CommandContext(t.Context(), program, "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address="+free.Addr().String())
	cmd.Dir, cmd.Stderr = dir, &log
	must.Succeed(t, cmd.Start())
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() { // the end of the test has killed it
			t.Log(log.String())
		}
	})
	return func(expression string) (names []string, err error) {
		body, err := fetch("http://"+free.Addr().String()+"/api/v1/query?query="+url.QueryEscape(expression), 200)
		if err != nil {
			return nil, err
		}
		var answer struct {
			Data struct {
				Result []struct{ Metric struct{ Job string } }
			}
		}
		err = json.Unmarshal([]byte(body), &answer)
		for _, r := range answer.Data.Result {
			names = append(names, r.Metric.Job)
		}
		slices.Sort(names)
		return names, err
	}
}

// TestPrometheusAlertsOnALostMargin has the rules as they are shipped watch
// clusters of real processes, all at once since it mostly waits.
func TestPrometheusAlertsOnALostMargin(t *testing.T) {
	tier.OnlyThorough(t)
	t.Parallel()
	program := installed.Program(t, "prometheus")
	jobs := []*job{
		{name: "strew-all-dead", nodes: 1, kill: 1},
		{name: "strew-no-margin", nodes: 7, kill: 2},
		{name: "strew-unreadable", nodes: 3, kill: 2},
	}
	var all []string
	for _, j := range jobs {
		j.start(t)
		all = append(all, j.name)
	}
	query := startPrometheus(t, program, jobs)
	expect := func(expression string, want ...string) {
		t.Helper()
		must.Eventually(t, func() error {
			got, err := query(expression)
			if err == nil && !slices.Equal(got, want) {
				silent, _ := query("up == 0")
				err = fmt.Errorf("%s holds for %v, want %v; scrapes fail in %v", expression, got, want, silent)
			}
			return err
		})
	}
	const lost = `ALERTS{alertname="StrewMarginLost"`

	expect("min by (job) (up) == 1", all...)
	expect("job_bucket:strew_bucket_margin:min == job_bucket:strew_bucket_plan_margin:max", all...)
	expect(lost + "}")
	promtool(t, endpoint("http://"+jobs[0].targets[0]).await(t, "/metrics", 200), "check", "metrics")

	for _, j := range jobs {
		must.Succeed(t, j.cluster.Kill(t.Context(), j.victims...))
	}
	expect(lost+`,alertstate="firing"}`, all...)

	for _, j := range jobs {
		must.Succeed(t, j.cluster.Start(t.Context(), j.victims...))
	}
	expect(lost + "}")
}
