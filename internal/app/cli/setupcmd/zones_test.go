package setupcmd

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/rpc/config"
	"github.com/strew/strew/internal/test/must"
)

func TestZonesAreInferredFromHosts(t *testing.T) {
	long := strings.Repeat("x", 57)
	for _, test := range []struct {
		roster, added string
		leaving       cluster.NodeName
		zones, says   string // a dot is no zone
	}{
		{added: "a=h:1 b=i:1", zones: ". ."},
		{added: "a=h:1 b=H.:3 c=i:1", zones: "h h i", says: "zone h: a and b\n  zone i: c\n"},
		{added: "a=localhost:1 b=LOCALHOST:3 c=127.0.0.2:1 d=127.0.0.2:3 e=[::1]:1 f=[::1]:3 g=[::ffff:127.0.0.1]:1 h=[::ffff:127.0.0.1]:3", zones: ". . . . . . . ."},
		{added: "a=h:1,zone=- b=h:3,zone=- c=i:1", zones: ". . ."},
		{added: "a=h:1,zone=- b=h:3 c=h:5", zones: ". h h", says: ",zone=- for no zone"},
		{added: "a=h:1 b=h:3,zone=east c=i:1", zones: "east east i", says: "zone east: a\n"},
		{added: "a=h:1 b=h:3 c=i:1,zone=h", zones: "h-2 h-2 h", says: "zone h-2"},
		{added: "a=[2001:DB8::]:1 b=[2001:db8:0::0]:3 c=10.0.0.1:1 d=[::ffff:10.0.0.1]:3 e=__:1", zones: "2001-db8 2001-db8 10.0.0.1 10.0.0.1 host", says: "zone host: e"},
		{added: fmt.Sprintf("a=%s.one.example:1 b=%[1]s.one.example:3 c=%[1]s.two.example:1", long), zones: fmt.Sprintf("%s %[1]s %[1]s-2", long), says: "-2: c"},
		{roster: "a=h:1,zone=east", added: "b=h:3", zones: "east", says: "zone east: b"},
		{roster: "a=h:1,zone=east", added: "b=h:1", leaving: "a", zones: "east", says: "zone east: b"},
		{roster: "a=h:1,zone=east", added: "b=i:1", zones: ".", says: "b names no zone"},
		{roster: "a=h:1,zone=east", added: "b=h:3,zone=-", zones: "."},
		{roster: "a=h:1,zone=h", added: "b=i:1", zones: "i", says: "zone i: b"},
		{roster: "a=h:1", added: "b=h:3", zones: "h", says: "zone h: b, but not a"},
		{roster: "a=h:1", added: "b=h:3", leaving: "a", zones: "."},
		{roster: "a=h:1,zone=east b=h:3", added: "b=h:3", zones: "."},
	} {
		roster, added := must.Have(ParseNodes(strings.Fields(test.roster))), must.Have(ParseNodes(strings.Fields(test.added)))
		var said strings.Builder
		var zones []string
		added = InferZones(&said, added, roster, []cluster.NodeName{test.leaving})
		for _, n := range added {
			if n.Zone == "" {
				n.Zone = "."
			}
			zones = append(zones, string(n.Zone))
		}
		if strings.Join(zones, " ") != test.zones || !strings.Contains(said.String(), test.says) || (test.says == "") != (said.Len() == 0) {
			t.Errorf("%+v: got %q, and\n%s", test, zones, &said)
		}
		must.Succeed(t, (&cluster.Map{Nodes: added}).Check())
	}
}

func TestInitPlansForTheZonesThatItInfers(t *testing.T) {
	run := func(dir string, flags ...string) (string, error) {
		var out strings.Builder
		cmd := Init()
		cmd.SetArgs(append(flags, "--dir", dir, "a=h:1", "b=h:3", "c=h:5", "d=h:7", "e=h:9"))
		cmd.SetOut(&out)
		cmd.SetErr(&out)
		err := cmd.Execute()
		return out.String(), err
	}
	const said = "zone h: a, b"
	dir := t.TempDir()
	if out, err := run(dir, "--target", "99.95%"); err == nil || !strings.Contains(out, said) {
		t.Errorf("a target beyond one host: %v, after\n%s", err, out)
	}
	out, err := run(dir, "--zone-p", "0.9")
	must.Succeed(t, err)
	file := must.Have(config.LoadNode(filepath.Join(dir, "a.json")))
	if !strings.Contains(out, said) || file.Self().Zone != "h" || file.Founding.Bucket.Goal.ZoneP != 0.9 {
		t.Errorf("it wrote %+v and %+v, and said\n%s", file.Roster, file.Founding, out)
	}
	if out, err := run(dir, "--if-absent"); err != nil || strings.Contains(out, said) {
		t.Errorf("with the files there already: %v, after\n%s", err, out)
	}
	if out, err := run(dir, "--if-absent", "--target", "99.95%"); err != nil {
		t.Errorf("with files that may have been planned without zones: %v, after\n%s", err, out)
	}
}
