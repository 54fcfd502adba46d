//go:build unix

package faults

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/strew/strew/internal/app/cli"
	"github.com/strew/strew/internal/app/cli/setupcmd"
	"github.com/strew/strew/internal/nodecmd"
)

// FuzzCommandLine covers the values that commands parse. With --help, none of them runs.
func FuzzCommandLine(f *testing.F) {
	flags := [][2]string{
		{"get --range", "0-1048575"}, {"plan --p", "99.9%"}, {"plan --reads", "0.5"}, {"plan --nodes", "7"},
		{"plan --max-overhead", "3/2"}, {"plan --scheme", "share"}, {"plan quorum --cost", "exp:1,2,3"},
		{"credential issue --lifetime", "90d"}, {"credential issue --read", "a,b"}, {"local up --quota", "1.5GiB"},
	}
	for i, flag := range flags {
		f.Add(uint8(i), flag[1])
	}
	f.Add(uint8(0), "a=host-a:7400,zone=east,capacity=4TB,gossip=[::1]:9")
	f.Fuzz(func(t *testing.T, which uint8, value string) {
		args := strings.Fields(flags[int(which)%len(flags)][0])
		var stderr bytes.Buffer
		code := cli.Run(t.Context(), append(args, value, "--help"), strings.NewReader(""), io.Discard, &stderr)
		line := strings.TrimSuffix(stderr.String(), "\n")
		if code != 0 && code != 2 || strings.HasPrefix(line, "strew: unknown flag") || strings.ContainsFunc(line, unicode.IsControl) {
			t.Errorf("%v %q exited %d with %q", args, value, code, line)
		}
		if nodes, err := setupcmd.ParseNodes([]string{value}); err == nil && (nodes[0].Name.Check() != nil || nodes[0].Capacity < 0) {
			t.Errorf("%q is the node %+v", value, nodes[0])
		}
		tuning := pflag.NewFlagSet("", pflag.ContinueOnError)
		nodecmd.AddTuningFlags(tuning)
		tuning.VisitAll(func(flag *pflag.Flag) {
			if flag.Value.Set(value) == nil && strings.HasPrefix(flag.Value.String(), "-") {
				t.Errorf("--%s %q is negative", flag.Name, value)
			}
		})
	})
}
