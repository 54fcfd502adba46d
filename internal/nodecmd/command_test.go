package nodecmd

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/strew/strew/node"
)

func parse(t *testing.T, args ...string) node.Config {
	t.Helper()
	var s settings
	cmd := new(cobra.Command)
	s.addFlags(cmd)
	if err := cmd.ParseFlags(args); err != nil {
		t.Fatal(err)
	}
	if err := s.complete(cmd); err != nil {
		t.Fatal(err)
	}
	return s.Config
}

func TestEveryFieldIsAFlagAndAVariable(t *testing.T) {
	values := map[string]string{
		"config": "f", "data-dir": "d", "advertise": "a:1", "gossip-advertise": "a:2", "listen": ":3", "gossip-listen": ":4",
		"quota": "5GB", "away": "6s", "grace": "7s", "lease": "8s", "sweep": "9s", "scrub-rate": "10KiB", "scrub-rest": "11m", "monitor": ":12",
	}
	want := node.Config{
		File: "f", DataDir: "d", Advertise: "a:1", GossipAdvertise: "a:2", Listen: ":3", GossipListen: ":4", Quota: 5e9,
		Away: 6 * time.Second, Grace: 7 * time.Second, Lease: 8 * time.Second, Sweep: 9 * time.Second, ScrubRate: 10 << 10, ScrubRest: 11 * time.Minute, Monitor: ":12",
	}
	for field, value := range reflect.ValueOf(want).Fields() {
		if value.IsZero() && field.Name != "Log" {
			t.Errorf("node.Config.%s has no flag", field.Name)
		}
	}
	var args []string
	for flag, value := range values {
		t.Setenv(variable(flag), value)
	}
	if got := parse(t); got != want {
		t.Errorf("from the environment: %+v", got)
	}
	for flag, value := range values {
		t.Setenv(variable(flag), "overruled")
		args = append(args, "--"+flag, value)
	}
	if got := parse(t, args...); got != want {
		t.Errorf("from the flags: %+v", got)
	}
}

func TestTuningFlagsArePassedOnExactly(t *testing.T) {
	fs := pflag.NewFlagSet("", pflag.ContinueOnError)
	given := AddTuningFlags(fs)
	if err := fs.Parse([]string{"--sweep", "1.5s", "--quota", "1.5GB", "--scrub-rate", "1GiB"}); err != nil {
		t.Fatal(err)
	}
	if want := []string{"--quota=1500000000", "--sweep=1.5s", "--scrub-rate=1024MiB"}; !slices.Equal(given(), want) {
		t.Errorf("got %q, want %q", given(), want)
	}
}

func TestWrongUsageIsOneLineAndExitTwo(t *testing.T) {
	wantRefusal := func(line, want string) {
		t.Helper()
		var stdout, stderr strings.Builder
		code := Main(strings.Fields(line), &stdout, &stderr)
		if text := stderr.String(); code != 2 || stdout.Len() > 0 || !strings.Contains(text, want) || strings.Count(text, "\n") != 1 || strings.Contains(text, "\x1b") {
			t.Errorf("%q: exit %d, %q; want %q", line, code, text, want)
		}
	}
	for line, want := range map[string]string{
		"":                             "STREW_NODE_CONFIG",
		"health":                       "STREW_NODE_CONFIG",
		"--config f":                   "STREW_NODE_DATA_DIR",
		"--config absent --data-dir d": "absent",
		"helth":                        `no argument "helth"`,
		"--\x1b[2J":                    "unknown flag",
		"--away 0":                     "above zero",
		"--grace 15":                   "like 500ms",
		"--quota 1,5TB":                "like 500GB",
		"--listen 7400":                "HOST:PORT",
		"--log-level loud":             "debug, info",
		"--log-format xml":             "text or json",
	} {
		wantRefusal(line, want)
	}
	t.Setenv("STREW_NODE_SCRUB_REST", "soon")
	wantRefusal("--config f --data-dir d", `STREW_NODE_SCRUB_REST is "soon"`)
}
