package show

import (
	"testing"
	"time"
)

func TestNumbersInWords(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Percent(0.999), "99.9%"},
		{Percent(0.07), "7%"}, // 100*0.07 is 7.000000000000001
		{Percent(0.999999999999999), "99.9999999999999%"},
		{Decimal(0.00001), "0.00001"},
		{Decimal(1e-12), "1e-12"},
		{Availability(1e-4), "99.99%"},
		{Availability(1.001e-4), "99.989%"},
		{Availability(0), "over 99.999999999%"},
		{Uptime(1), "100%"},
		{Uptime(0.995), "99.5%"},
		{NinesOf(1e-4), "4.0"},
		{NinesOf(1.001e-4), "3.9"},
		{NinesOf(0), "over 300"},
		{Chance(2.367e-5), "2.37e-05"},
		{Chance(0), "under 1e-300"},
		{ChanceOfNines(2), "0.01"},
		{ChanceOfNines(400.5), "3.16e-401"},
		{Span(time.Hour), "1 hour"},
		{Span(90 * time.Second), "1.5 minutes"},
		{Span(36 * time.Hour), "36 hours"},
		{Span(48 * time.Hour), "2 days"},
		{Seconds(0), "under a millisecond"},
		{Count(1200, "object"), "1,200 objects"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
