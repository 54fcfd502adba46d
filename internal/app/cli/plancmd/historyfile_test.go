package plancmd

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/strew/strew/internal/base/datetext"
)

const (
	historyHeader = "node,down from,down until\n"
	plainHistory  = historyHeader + "a,2026-03-04 06:00,2026-03-14 18:00\nb,2026-03-05 12:00,\n"
)

var historySpellings = map[string]string{
	"plain":           plainHistory,
	"UTF-16 and CRLF": inventoryInUTF16(strings.ReplaceAll(plainHistory, "\n", "\r\n")),
	"no header":       strings.TrimPrefix(plainHistory, historyHeader),
	"German":          "sep=;\nNode;Down from;Down until\na;04.03.2026 06:00;14.03.2026 18:00\nb;05.03.2026 12:00;",
	"American":        "Host,Start time,End time\na,3/4/26 6:00\u202fAM,3/14/26 6:00 PM\nb,\"Mar 5, 2026, 12:00 PM\",ongoing\n",
	"serial numbers":  "node\tdown_from\tdown_until\na\t46085,25\t46095,75\nb\t46086,5\n",
	"offsets":         historyHeader + "a,2026-03-04T07:00:00+01:00,1773511200\nb,2026-03-05 12:00 UTC\n",
	"further columns": "Ticket,Down until (UTC),host,NODE,Down from (UTC),Why\n1,2026-03-14 18:00,h,a,2026-03-04 06:00,\"disk,\nthen fan\"\n2,,h,b,2026-03-05 12:00\n",
	"title and gaps":  "Exported,2026-04-01,\n\n" + strings.Replace(plainHistory, "\nb", "\n,,\n# March\n"+historyHeader+"b", 1),
}

func TestHistorySpellings(t *testing.T) {
	march := func(day, hour int) time.Time { return time.Date(2026, 3, day, hour, 0, 0, 0, time.UTC) }
	want := []listedOutage{{node: "a", from: march(4, 6), until: march(14, 18)}, {node: "b", from: march(5, 12)}}
	for name, text := range historySpellings {
		file, err := parseHistory([]byte(text), datetext.Hints{})
		if err != nil || len(file.outages) != len(want) || file.warnings != nil {
			t.Errorf("%s: got %v, %v", name, file, err)
			continue
		}
		for i, got := range file.outages {
			if got.node != want[i].node || !got.from.Equal(want[i].from) || !got.until.Equal(want[i].until) {
				t.Errorf("%s: got %v, want %v", name, got, want[i])
			}
		}
	}
}

var badHistories = map[string]string{
	"":                                 "no header with the columns node, down from and down until is on line 1",
	historyHeader:                      "no outage below the header on line 1",
	"node,start date,start time,end\n": "line 1 has two columns named down from",
	"node,from (UTC),until (local)\n":  "line 1: \"from (UTC)\" and \"until (local)\" are in different time zones",
	"z,2026-01-01,2026-01-02\n" + plainHistory:                       "line 1 looks like an outage",
	plainHistory + "c,2026-03-04 10:00,2026-03-04 09:00":             `line 4: the outage ends at "2026-03-04 09:00", before it starts`,
	plainHistory + "c,3/4/2026 10:00,3/4/2026 11:00":                 `line 4: "3/4/2026 10:00" may be 3 April or 4 March`,
	plainHistory + "c,2026-03-04 10:00Z,":                            `line 2: "2026-03-04 06:00" has no offset from UTC, but the "2026-03-04 10:00Z" of line 4 has`,
	plainHistory + "c,2026-03-04,2026-03-04":                         "line 4: from \"2026-03-04\" until \"2026-03-04\" may be no time or the whole day",
	plainHistory + "c,2026-03-04,\x7fsoon":                           `line 4: "\x7fsoon" is not a date`,
	plainHistory + "\nTotal,,":                                       `line 5: "Total" has no time`,
	plainHistory + ",2026-03-04,":                                    "line 4: the node is empty",
	plainHistory + "#c,2026-03-04,":                                  "may be an outage or a comment",
	plainHistory + "c,46085,25,46085,75":                             "line 4: it has 5 cells",
	"node,from,until,note\nc,46085,46086,75":                         `line 2: "46086" and "75" may be one time or two cells`,
	"node,from,,until,time\nc,2026-03-04,10:00,2026-03-05,11:00":     `line 2: "2026-03-04" and "10:00" may be one time`,
	"node,from,until,tz\na,2026-03-04,,UTC\nb,2026-03-04,,Asia/Baku": "line 3: its time zone is not that of line 2",
}

func TestBadHistories(t *testing.T) {
	for text, want := range badHistories {
		if _, err := parseHistory([]byte(text), datetext.Hints{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

// No outage that is accepted ends before it starts, and no message can drive a terminal.
func FuzzHistory(f *testing.F) {
	for _, text := range historySpellings {
		f.Add([]byte(text))
	}
	for text := range badHistories {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		file, err := parseHistory(raw, datetext.Hints{})
		if err != nil {
			if strings.ContainsFunc(err.Error(), func(r rune) bool { return !strconv.IsPrint(r) }) {
				t.Fatalf("the message is not printable: %q", err)
			}
			return
		}
		for _, o := range file.outages {
			if o.from.IsZero() || (!o.until.IsZero() && o.until.Before(o.from)) {
				t.Fatalf("got %+v", o)
			}
		}
	})
}

func TestAHistoryWarnsOfAColumnThatMayMeanZones(t *testing.T) {
	for headings, want := range map[string]int{"Site,note": 1, "note,Data Center": 1, "site,zone": 0, "cause,note": 0} {
		file, err := parseHistory([]byte("node,from,until,"+headings+"\na,2026-03-04 15:00,2026-03-04 16:00,x,y\n"), datetext.Hints{})
		if err != nil || len(file.warnings) != want {
			t.Errorf("%s: got %q, %v", headings, file.warnings, err)
		}
	}
}
