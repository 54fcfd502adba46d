package flagvalue

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func TestDurationsAreExactAndReadBack(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "-5s": -5 * time.Second, "1h30m": 90 * time.Minute,
		"30d": 720 * time.Hour, "010d": 240 * time.Hour, "1.5d": 36 * time.Hour, ".1d": 144 * time.Minute,
		"2y": 2 * 8760 * time.Hour, "292y": 292 * Year,
	} {
		var got, again time.Duration
		flag := Duration(&got, AnyDuration)
		if err := flag.Set(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
		if err := Duration(&again, AnyDuration).Set(flag.String()); err != nil || again != want {
			t.Errorf("%q is written as %q, which reads back as %v, %v", text, flag, again, err)
		}
	}
}

func TestADurationOutOfRangeOrMalformedChangesNothing(t *testing.T) {
	within := DurationRange{Min: time.Second, Max: Year, Refusal: "give another"}
	for accepted, texts := range map[DurationRange][]string{
		AnyDuration:      {"", "15", "d", ".d", "1.2.3d", "-1d", "1h2d", "soon", "293y", "585y", "4000000000y"},
		PositiveDuration: {"0", "0d", "-1s"},
		within:           {"999ms", "8760h1ns", "366d"},
	} {
		for _, text := range texts {
			got := time.Minute
			if err := Duration(&got, accepted).Set(text); err == nil || err.Error() != accepted.Refusal || got != time.Minute {
				t.Errorf("%q: got %v, %v; want %q", text, got, err, accepted.Refusal)
			}
		}
	}
	for _, bound := range []string{"1s", "1y"} {
		if err := Duration(new(time.Duration), within).Set(bound); err != nil {
			t.Errorf("%q: %v", bound, err)
		}
	}
}

func TestHelpShowsADefaultUnlessItIsZero(t *testing.T) {
	fs := pflag.NewFlagSet("", pflag.ContinueOnError)
	fs.Var(Duration(new(time.Duration), AnyDuration), "wait", "")
	fs.Var(Duration(new(time.Minute), AnyDuration), "pace", "")
	if help := fs.FlagUsages(); strings.Count(help, "default") != 1 || !strings.Contains(help, "(default 1m0s)") {
		t.Errorf("the help is\n%s", help)
	}
}

func TestSizesAndShares(t *testing.T) {
	for _, c := range []struct {
		flag       pflag.Value
		text, want string // want is empty for a refusal
	}{
		{new(Size), "1.5GB", "1500000000"},
		{new(Size), "1GiB", "1024MiB"},
		{new(Size), "0", ""},
		{new(Size), "1,5TB", ""},
		{new(Size), "9EiB", ""},
		{new(Share), "99.9%", "0.999"},
		{new(Share), "1", "1"},
		{new(Share), "-0", "0"},
		{new(Share), "1.01", ""},
	} {
		got := ""
		if c.flag.Set(c.text) == nil {
			got = c.flag.String()
		}
		if got != c.want {
			t.Errorf("the %s %q: got %q, want %q", c.flag.Type(), c.text, got, c.want)
		}
	}
}
