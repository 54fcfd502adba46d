package convert_test

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/lab/rig/memory"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/ops/objects"
	"github.com/strew/strew/internal/rpc/peers"
	"github.com/strew/strew/internal/rpc/wire"
	"github.com/strew/strew/internal/test/must"
	"github.com/strew/strew/plan"
)

func TestEachBadConversionIsRefusedByItself(t *testing.T) {
	onBench(t, options(6, 3, 5), func(t *testing.T, b bench) {
		b.store("good", 1000)
		good := b.current("good")
		tests := []struct {
			what string
			edit func(*wire.Conversion)
			want errkind.Kind
		}{
			{"no such name", func(c *wire.Conversion) { c.Name = "other" }, errkind.Condition},
			{"another version", func(c *wire.Conversion) { c.Version = format.NewID() }, errkind.Condition},
			{"another revision", func(c *wire.Conversion) { c.Revision++ }, errkind.Condition},
			{"no target", func(c *wire.Conversion) { c.Target = wire.Target{} }, errkind.Invalid},
			{"another scheme", func(c *wire.Conversion) { c.Target.Plan.Scheme = plan.Share }, errkind.Invalid},
			{"another m", func(c *wire.Conversion) { c.Target.Plan.M = 5 }, errkind.Invalid},
			{"no m", func(c *wire.Conversion) { c.Target.Plan.M = 0 }, errkind.Invalid},
			{"a lower threshold", func(c *wire.Conversion) { c.Target.Plan.Threshold = 1 }, errkind.Invalid},
			{"another design", func(c *wire.Conversion) { c.Target.Plan.Design = "none" }, errkind.Invalid},
			{"too few holders", func(c *wire.Conversion) { c.Target.Holders = nodes("1234") }, errkind.Invalid},
			{"too many holders", func(c *wire.Conversion) { c.Target.Holders = nodes("123455") }, errkind.Invalid},
			{"a holder twice", func(c *wire.Conversion) { c.Target.Holders = nodes("12344") }, errkind.Invalid},
			{"a stranger", func(c *wire.Conversion) { c.Target.Holders = nodes("12349") }, errkind.Invalid},
		}
		var all []wire.Conversion
		var data []byte
		for _, test := range tests {
			name := format.Name(test.what)
			data = b.store(name, 100)
			v := b.current(name)
			conversion := objects.ConversionOf(name, v, objects.InPlace(v))
			test.edit(&conversion)
			all = append(all, conversion)
		}
		all = append(all, objects.ConversionOf("good", good, objects.InPlace(good)))

		results := must.Have(objects.ConvertAll(t.Context(), b.p, "node6", b.bucket, all))
		for i, test := range tests {
			if err := results[i].Problem.Err(); !errors.Is(err, test.want) {
				t.Errorf("%s: the error is %v", test.what, err)
			}
			if after := b.current(format.Name(test.what)); after.Revision != 0 || after.Resharing != nil {
				t.Errorf("%s: the version became %+v", test.what, after)
			}
		}
		if last := results[len(tests)]; last.Problem != nil || last.Bytes != 0 || b.current("good").Dealing == good.Dealing {
			t.Errorf("the good conversion ended as %+v", last)
		}
		b.expect(format.Name(tests[len(tests)-1].what), data)
	})
}

func TestARequestBeyondItsLimitsIsRefusedWhole(t *testing.T) {
	onBench(t, options(5, 3, 5), func(t *testing.T, b bench) {
		tooMany := make([]wire.Conversion, wire.MaxConversions+1)
		for i := range tooMany {
			tooMany[i].Name = "name"
		}
		tooWide := wire.Conversion{Name: "name"}
		for range plan.MaxPieces + 1 {
			tooWide.Target.Holders = append(tooWide.Target.Holders, "node1")
		}
		for what, all := range map[string][]wire.Conversion{"too many": tooMany, "too wide": {tooWide}, "no name": {{}}} {
			if _, err := objects.ConvertAll(t.Context(), b.p, "node1", b.bucket, all); !errors.Is(err, errkind.Invalid) {
				t.Errorf("%s: the error is %v", what, err)
			}
		}
	})
}

func TestATargetThatTheMapHasOvertakenIsAChangeAndNoMistake(t *testing.T) {
	onBench(t, options(6, 3, 5), func(t *testing.T, b bench) {
		b.store("name", 1000)
		b.replan(4, 6)
		conversion := objects.ConversionOf("name", b.current("name"), wire.Target{Plan: b.plan(), Holders: nodes("123456")})
		chosenUnder := b.p.Map().Epoch
		b.replan(2, 4)

		req := &wire.ConvertRequest{Bucket: b.bucket, Conversions: []wire.Conversion{conversion}}
		reply := must.Have(peers.Call(t.Context(), b.p, "node1", wire.Convert, chosenUnder, req))
		if err := reply.Results[0].Problem.Err(); !errors.Is(err, errkind.Condition) {
			t.Errorf("the error is %v", err)
		}
	})
}

func TestAVersionIsConvertedOnceInARequest(t *testing.T) {
	onBench(t, options(5, 3, 5), func(t *testing.T, b bench) {
		b.store("name", 1000)
		v := b.current("name")
		one := objects.ConversionOf("name", v, objects.InPlace(v))
		results := must.Have(objects.ConvertAll(t.Context(), b.p, "node1", b.bucket, []wire.Conversion{one, one}))
		if first, second := results[0].Problem.Err(), results[1].Problem.Err(); first != nil || !errors.Is(second, errkind.Invalid) {
			t.Errorf("the errors are %v and %v", first, second)
		}
	})
}

func TestARefusedCoordinatorIsNotTheCallersFault(t *testing.T) {
	onBench(t, options(6, 3, 5), func(t *testing.T, b bench) {
		b.store("x", 1000)
		b.Tap(func(_ context.Context, m *memory.Message) error {
			if m.Request != nil && m.Path == wire.Contribute.Path() {
				m.Status = http.StatusForbidden
				m.Body = wire.Encode(0, &wire.Problem{Kind: errkind.Denied, Text: "it is not in the roster"})
			}
			return nil
		})
		v := b.current("x")
		if err := b.convertVersion("x", v, objects.InPlace(v)); errkind.Of(err) != errkind.Unavailable {
			t.Fatal(err)
		}
	})
}
