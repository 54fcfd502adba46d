package plancmd

import (
	"github.com/spf13/cobra"

	"github.com/strew/strew/internal/base/errkind"
)

// cobra has flag groups and argument checks of its own, but their errors have
// no kind, and they do not say why.

// A flagRule looks at which flags were given.
type flagRule func(given func(name string) bool) error

func checkFlags(cmd *cobra.Command, rules ...flagRule) error {
	for _, rule := range rules {
		if err := rule(cmd.Flags().Changed); err != nil {
			return err
		}
	}
	return nil
}

func needs(flag, other string) flagRule {
	return func(given func(string) bool) error {
		if given(flag) && !given(other) {
			return errkind.Invalid.Errorf("--%s needs --%s; add that, or leave out --%[1]s", flag, other)
		}
		return nil
	}
}

// needsZones refuses a flag about zones for nodes that are given without any.
func needsZones(flag string) flagRule {
	return func(given func(string) bool) error {
		if !given("nodes") || given("history") { // a history may name the zones
			return nil
		}
		return needs(flag, "zones")(given)
	}
}

func excludes(flag, because string, others ...string) flagRule {
	return func(given func(string) bool) error {
		for _, other := range others {
			if given(flag) && given(other) {
				return errkind.Invalid.Errorf("--%s does not go with --%s, because %s; leave one out", flag, other, because)
			}
		}
		return nil
	}
}

func oneOf(flag, other, example string) flagRule {
	return func(given func(string) bool) error {
		if !given(flag) && !given(other) {
			return errkind.Invalid.Errorf("give --%s or --%s, as in: %s", flag, other, example)
		}
		return nil
	}
}
