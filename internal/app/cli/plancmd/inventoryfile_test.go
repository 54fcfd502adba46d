package plancmd

import (
	"encoding/binary"
	"encoding/csv"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/strew/strew/plan"
)

const plainInventory = "name,availability,zone\na,0.999,Zürich\nb,0.95,Bern\n"

func inventoryInUTF16(text string) string {
	raw := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = binary.LittleEndian.AppendUint16(raw, unit)
	}
	return string(raw)
}

var inventorySpellings = map[string]string{
	"plain":           plainInventory,
	"byte-order mark": "\ufeff" + plainInventory,
	"UTF-16 and CRLF": inventoryInUTF16(strings.ReplaceAll(plainInventory, "\n", "\r\n")),
	"semicolons":      "sep=;\nname;availability;zone\na;0,999;Zürich\nb;0,95;Bern",
	"quoted commas":   "\"name\",\"availability\",\"zone\"\na,\"0,999\",Zürich\nb, \"95,0 %\",Bern\n",
	"tabs":            "name\tnote\tavailability\tzone\na\t\t0.999\tZürich\nb\tnew\t.95\tBern\n",
	"percentages":     "name,availability,zone\na,99.9%,Zürich\nb,95\u00a0%,Bern\n",
	"percent header":  "Name;Availability (%);Zone\na;99,9;Zürich\nb;95%;Bern\n",
	"case and order":  " ZONE , Name , AVAILABILITY \nZürich , a , 0.999\nBern , b , 9.5E-01\n",
	"title and gaps":  "Our \"best\" nodes, 2026,,\n\nname,availability,zone,,\n,,,,\na,0.999,Zürich,,\n# spare\n\nname,availability,zone\nb,0.95,Bern\n\n",
	"lookalikes":      "name,availability,zone\na\u200b,０．９９９,Zu\u0308rich\nb,0.95,Ｂern\n",
}

func TestInventorySpellings(t *testing.T) {
	want := []plan.Node{{Name: "a", P: 0.999, Zone: "Zürich"}, {Name: "b", P: 0.95, Zone: "Bern"}}
	for name, text := range inventorySpellings {
		if got, warnings, err := parseInventory([]byte(text)); err != nil || warnings != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %q, %v", name, got, warnings, err)
		}
	}
}

func TestAColumnThatMayBeTheZoneIsPointedOut(t *testing.T) {
	nodes, warnings, err := parseInventory([]byte("name,availability,rack\na,0.9,1\n"))
	if err != nil || nodes[0].Zone != "" || len(warnings) != 1 || !strings.Contains(warnings[0], `"rack"`) {
		t.Errorf("got %v, %q, %v", nodes, warnings, err)
	}
}

var badInventories = map[string]string{
	"":                                      "no header with the columns name and availability is on line 1",
	"\na,0.9,x\n":                           "is on line 2",
	"name,availability\n":                   "no node below the header on line 1",
	"name,zone,availability,Zone\n":         "line 1 has two columns named zone",
	"z,0.9,x\n" + plainInventory:            "line 1 looks like a node",
	plainInventory + "c,99.9,Bern":          `line 4: the availability "99.9" is more than 1; if it is a percentage, write 99.9%`,
	plainInventory + "\nc,100%,Bern":        `line 5: the availability "100%" is not strictly between`,
	plainInventory + "c,NaN,Bern":           `line 4: the availability "NaN" is not a number`,
	plainInventory + "c,0,99,Bern":          "line 4: it has 4 cells",
	plainInventory + "a,0.9,Bern":           `line 4: the node "a" is on line 2 too`,
	plainInventory + ",0.9,Bern":            "line 4: the name is empty",
	plainInventory + "c,0.9":                "line 4: of this line and line 2 only one names a zone",
	plainInventory + "c,0.9,bern":           `line 4: the zone "bern" may or may not be the "Bern" of line 3`,
	plainInventory + "c,0.9,Bern.":          `line 4: the zone "Bern." may or may not`,
	plainInventory + "#c,0.9,Bern":          "may be a node or a comment",
	plainInventory + "\"c,0.9,Bern\nd,.9,x": "line 4 has a quotation mark",
	plainInventory + "c,0.9,Z\xfcrich":      "line 4 has the byte 0xfc",
	"name,availability %\na,0.99":           "line 2: the availability \"0.99\" may be a fraction",
	"name,availability %,zone\na,99,9":      "line 2: 99,9 may be one number or two cells",
}

func TestBadInventories(t *testing.T) {
	for text, want := range badInventories {
		if _, _, err := parseInventory([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

// Whatever is accepted makes an inventory, and reads the same when written
// plainly. Whatever is refused gets a message that cannot drive a terminal.
func FuzzInventory(f *testing.F) {
	for _, text := range inventorySpellings {
		f.Add([]byte(text))
	}
	for text := range badInventories {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		nodes, _, err := parseInventory(raw)
		if err != nil {
			if strings.ContainsFunc(err.Error(), func(r rune) bool { return !strconv.IsPrint(r) }) {
				t.Fatalf("the message is not printable: %q", err)
			}
			return
		}
		if _, err := plan.NewInventory(nodes[:min(len(nodes), plan.MaxInventoryZones)], 1); err != nil {
			t.Fatal(err)
		}
		rows := [][]string{{"availability", "name", "zone"}}
		for _, node := range nodes {
			rows = append(rows, []string{strconv.FormatFloat(node.P, 'g', -1, 64), node.Name, node.Zone})
		}
		var plain strings.Builder
		if err := csv.NewWriter(&plain).WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		if again, _, err := parseInventory([]byte(plain.String())); err != nil || !slices.Equal(again, nodes) {
			t.Fatalf("%+v came back as %+v, %v", nodes, again, err)
		}
	})
}
