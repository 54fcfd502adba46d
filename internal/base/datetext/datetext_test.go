package datetext

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

// read takes the texts of a file, with | between its lines.
func read(file string, hints Hints) ([]time.Time, error) {
	var stamps []Stamp
	for i, text := range strings.Split(file, "|") {
		s, err := Parse(text, i+1)
		if err != nil {
			return nil, err
		}
		stamps = append(stamps, s)
	}
	return Resolve(stamps, hints)
}

func checkFirst(t *testing.T, file string, hints Hints, want string) {
	t.Helper()
	if times, err := read(file, hints); err != nil || times[0].Format("2006-01-02 15:04:05.999") != want {
		t.Errorf("%q: got %v, %v, want %s", file, times, err, want)
	}
}

func TestSpellings(t *testing.T) {
	for want, files := range map[string][]string{
		"2026-03-04 15:30:00": {
			"2026-03-04T15:30:00Z", "2026-03-04 15:30", "2026-03-04t16:30+01:00", "2026-03-04 10:30:00 -0500", "2026-03-04 21:00 UTC+5:30",
			"2026-03-04 16:30:00+01", "2026-03-04 15:30 UTC", "2026-03-04 16:30 CET", "2026-03-04 09:30:00 -0600 CST", "2026-03-04T10:30\u221205:00",
			"20260304T153000Z", "202603041530", "2026/03/04 15:30", "2026.3.4 15:30", "2026年3月4日 15:30", "'2026-03-04 15:30",
			"4.3.2026 15:30", "04.03.26, 15:30 Uhr", "4. 3. 2026 15.30", "4. März 2026 um 15:30", "4 mars 2026 à 15h30", "3.4.2026 15:30|3.25.2026",
			"3/4/2026 3:30 PM|3/13/2026", "4/3/26 15:30|13/3/26", "04/03/26 15:30|13/03/26", "04-03-2026 15:30|31-03-2026", "Wed 3/4/2026 15:30",
			"Mar 4, 2026, 3:30\u202fPM", "Wednesday, March 4th, 2026 at 3:30 p.m.", "4-Mar-26 15:30", "04/Mar/2026:15:30:00 +0000", "3:30pm 4 March 2026",
			"Wed, 04 Mar 2026 15:30:00 GMT", "Wed Mar  4 15:30:00 UTC 2026", "Wed Mar 04 2026 16:30:00 GMT+0100 (Central European Standard Time)",
			"2026-03-04T16:30+01:00[Europe/Berlin]", "46085.64583", "46085,6458333333", "1772638200", "1772638200000", "1772638200000000000",
		},
		"2026-03-04 15:30:00.25": {"2026-03-04T15:30:00.250Z", "2026-03-04 15:30:00,25", "1772638200.25", "1772638200250"},
		"2026-03-04 00:00:00":    {"2026-03-04", "20260304", "46085", "4.3.2026", "March 4 2026 12 AM", "2026-03-03 24:00"},
		"2026-03-03 12:05:00":    {"3/3/2026 12:05 PM"},
	} {
		for _, file := range files {
			checkFirst(t, file, Hints{}, want)
		}
	}
}

func zone(t *testing.T, name string) Hints {
	t.Helper()
	location, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return Hints{Zone: location}
}

func TestHints(t *testing.T) {
	checkFirst(t, "3/4/2026", Hints{Order: DayFirst}, "2026-04-03 00:00:00")
	checkFirst(t, "3/4/2026", Hints{Order: MonthFirst}, "2026-03-04 00:00:00")
	checkFirst(t, "26/03/04", Hints{Order: YearFirst}, "2026-03-04 00:00:00")
	chicago := zone(t, "America/Chicago")
	checkFirst(t, "2026-07-01 10:00|2026-07-01T16:00Z", chicago, "2026-07-01 15:00:00")
	checkFirst(t, "2026-11-01 01:30 CDT", chicago, "2026-11-01 06:30:00")
	checkFirst(t, "2026-11-01 01:30 CST", chicago, "2026-11-01 07:30:00")
	for file, want := range map[string]string{"2026-11-01 01:30": "came twice", "2026-03-08 02:30": "was skipped", "2026-03-04 10:00 IST": "has IST"} {
		if _, err := read(file, chicago); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", file, err, want)
		}
	}
}

func TestWhatCouldBeMisreadIsRefused(t *testing.T) {
	for file, want := range map[string]string{
		"3/3/2026|3/4/2026":             `line 2: "3/4/2026" may be 3 April or 4 March`,
		"25.3.2026|3/4/2026":            "line 2: \"3/4/2026\" may be",
		"13/4/2026|4/13/2026":           `line 2: "4/13/2026" and the "13/4/2026" of line 1`,
		"26/03/04|26/03/09":             "may have the year first or last",
		"26-Mar-04|26-Mar-09":           "may have the year first or last",
		"2026-03-04T10:00Z|46085.5":     `line 2: "46085.5" has no offset`,
		"2026-03-04 10:00 CST":          "has CST",
		"2026-02-30":                    "is not a day",
		"0226-03-04":                    "is not a day",
		"13/13/2026":                    "is not a day",
		"Thu 4 March 2026":              "is not a Thursday",
		"2026-03-04 25:00":              "does not exist",
		"2026-03-04 13:00 AM":           "not from 1 to 12",
		"2026-03-04 10:00+25:00":        "offset from UTC that does not exist",
		"1.77264E+12":                   "may have lost digits",
		"46,085":                        "is neither",
		"2026":                          "is neither",
		"10:30":                         "known form",
		"Mar 4 10:30":                   "known form",
		"3/4 10:30:26":                  "known form",
		"2026-03-04 10":                 "known form",
		"2026-03-04 10:00 - 11:00 2026": "known form",
		"4 jui 2026":                    "known form",
		"########":                      "known form",
		"":                              "known form",
	} {
		if times, err := read(file, Hints{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v, want %s", file, times, err, want)
		}
	}
}

func TestAFileInOneLayoutIsReadRightOrRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, layout := range []string{
		time.RFC3339, time.RFC1123Z, time.RFC850, time.UnixDate, time.ANSIC, time.RubyDate, time.DateTime,
		"1/2/2006 3:04:05 PM", "2/1/2006 15:04:05", "01/02/06 15:04:05", "02/01/06 15:04:05", "2.1.06 15:04:05", "02-Jan-06 3:04:05pm",
	} {
		accepted := 0
		for range 50 {
			var want []time.Time
			var texts []string
			for range 4 {
				at := time.Date(2025, 1, 1, 0, 0, random.IntN(500*86400), 0, time.UTC)
				want, texts = append(want, at), append(texts, at.Format(layout))
			}
			got, err := read(strings.Join(texts, "|"), Hints{})
			if err != nil {
				continue
			}
			accepted++
			for i := range got {
				if !got[i].Equal(want[i]) {
					t.Fatalf("%q: read %q as %v", texts, texts[i], got[i])
				}
			}
		}
		if accepted < 40 {
			t.Errorf("%s: only %d of 50 files were read", layout, accepted)
		}
	}
}
