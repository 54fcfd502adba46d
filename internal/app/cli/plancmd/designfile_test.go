package plancmd

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/repair"
)

// Each of these is the same design.
var designSpellings = []string{
	"0,1,2\n0,3,4\n1,3,5\n2,4,5\n",
	"3 2 1\n1  4\u00a05\n2 4 6\n3 5 6",
	"10\t20\t30\t\n10\t40\t50\t\n\t\t\t\n20\t40\t60\t\n30\t50\t60\t\n",
	"\ufeffsep=;\r\nMy design, 4 seats;;\r\n;;\r\nPOINT 1;POINT 2;POINT 3\r\n0;1;2\r\n0;3;4\r\n1;3;5\r\n2;4;5\r\n",
	"0,0;1,0;2,0\n0,0;3,0;4,0\n1,00;3,00;5,00\n2,0;4,0;5,0\n",
	"0.0, 1.0, 2.0\n\"0\",\"3\",\"4\"\n'1,'3,'5\n02,04,05,,\n",
	"# four seats\nPasch 6\n\n0 1 2 # first\n0 3 4\n1 3 5\n2 4 5\n",
	"Block design\n{1, 2, 3},\n{1, 4, 5},\n(2 4 6)\n[3, 5, 6]\n",
	"B1 = {1, 2, 3}\nB2 = {1, 4, 5}\nB3 = {2, 4, 6}\nB4 = {3, 5, 6}\n",
	"seat 0: 0 1 2\nseat 1: 0 3 4\nseat 2: 1 3 5\nseat 3: 2 4 5\n",
	"Block 7,0,1,2\nBlock 8,0,3,4\nBlock 9,1,3,5\nBlock 10,2,4,5\n",
	"#,a,b,c\n7,0,1,2\n8,0,3,4\n9,1,3,5\n10,2,4,5\n",
	"Block #;points\n7;0 1 2\n8;0 3 4\n9;1 3 5\n10;2 4 5\n",
	"０，１，２\n#0,9\n0,3,4\n1,3,5\n2,4,5\n",
	"B1,0,1,2\nB2,0,3,4\nB3,1,3,5\nB4,2,4,5\n",
	"Block;Points\n7;0,1,2\n8;0,3,4\n9;1,3,5\n10;2,4,5\n",
	"SEAT,points\n7,\"0,1,2\"\n8,\"0,3,4\"\n9,\"1,3,5\"\n10,\"2,4,5\"\n",
	"seat p1 p2 p3\n7 0 1 2\n8 0 3 4\n9 1 3 5\n10 2 4 5\n",
	",a,b,c\n7,0,1,2\n8,0,3,4\n9,1,3,5\n10,2,4,5\n",
	",0,1,2\n,0,3,4\n,1,3,5\n,2,4,5\n",
	"\t0 1 2\n0 3 4\n  1 3 5\n2 4 5\n",
	"[[0,1,2],\n [0,3,4], [1,3,5], [2,4,5]]",
	`[[0.0, 1.0, 2.0], ["0", "3", "4"], [1, 3, 5], [2, 4, 5]]`,
	"0\x00 \x001\x00 \x002\x00\r\x000\x00 \x003\x00 \x004\x00\r\x001\x00 \x003\x00 \x005\x00\r\x002\x00 \x004\x00 \x005\x00",
}

func TestDesignFileSpellings(t *testing.T) {
	for _, text := range designSpellings {
		if got, err := parseDesignFile([]byte(text)); got != "blocks:0,1,2/0,3,4/1,3,5/2,4,5" || err != nil {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

var badDesignFiles = map[string]string{
	"":                              "no blocks",
	"a,b,c\nb,c,d\n":                "no blocks",
	"[]":                            "no blocks",
	"[[0,1],[]]":                    "block 1 is empty",
	"[[0,1],[null,2]]":              `block 2 has "null"`,
	"[[0,1],[-1,2]]":                `block 2 has "-1"`,
	`[["1,0"]]`:                     "block 1 has",
	"[[0,1],2]":                     "not a list of lists",
	"[\n [0,1],\n [1,2],\n]":        "line 4 is not valid JSON",
	"// mine\n[[0,1]]":              "line 1 is not valid JSON",
	"B1,0,1\nB2,1,2\nTotal,1,3\n":   `line 3 begins with "Total"`,
	"0,1,x\n0,3,4\n":                `line 1 has "x"`,
	"l,2,3\n1,4,5\n":                `line 1 has "l"`,
	"l 2\n1 4\n":                    `line 1 has "l"`,
	"O 1 2\n0 3 4\n":                `line 1 has "O"`,
	"0,1\n\n0,-2\n":                 `line 3 has "-2"`,
	"0,1\n1.5,2\n":                  `line 2 has "1.5"`,
	"0,1\n0,99999999999999999999\n": "line 2 has",
	"0,1\n1,2\ntotal,2\n":           `line 3 has "total"`,
	"0,1\n1,2\nseat 2: 0,2\n":       "line 3 does not begin the way line 1 does",
	"0,1,1\n":                       "line 1 has point 1 twice",
	"7,\"0,1,2\"\n":                 "line 1 mixes separators",
	"0,1;\n1,0;\n":                  `line 2 has "1,0", which could be one point or two`,
	"#N/A,1,2\n0,1,3\n":             `line 1 has "#N/A"`,
	"0,1,3\n0,2,#DIV/0!\n":          `line 2 has "#DIV/0!"`,
	"p1,p2,block\n5,6,1\n":          "line 1 heads a column of block names",
	"0,,2\n":                        "line 1 has an empty cell",
	"0,1,2;3,4,5\n":                 "line 1 mixes separators",
	"1,5;2;3\n":                     "line 1 mixes separators",
	"1,5;2\n3;4\n":                  "line 1 mixes separators",
	"{0,1} {2,3}\n":                 "line 1 has",
	"{0,1} {2,3}\n{0,2}\n":          "line 1 has",
	",0,1\n0,5,6\n1,6,7\n":          "line 2 does not begin",
	",0,1,2\n0,5,6,7\n":             "line 2 does not begin",
	"B1 = {}\nB2 = {1,2}\n":         "line 1 has no points",
	"0,1\n2,3\n,4,5\n":              "line 3 does not begin",
	"nr,a,b\n1,5,6\n2,6,7\n3,5,7\n": `line 1 heads a column "nr"`,
	"Entw\xfcrfe\n0,1\n":            "line 1 has the byte 0xfc",
	"0,1\n\u202e2,3\n":              `"\u202e2"`,
	"Title\n" + strings.Repeat("0,1\n", 1025): "1025 blocks",
}

func TestBadDesignFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "design.csv")
	for text, want := range badDesignFiles {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := designSpec(path)
		if !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%.40q: got %q and %v, want %q", text, got, err, want)
		}
	}
}

func TestDesignArguments(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{"subsets": "0,1", "my:design": "0,1\n1,2", "large": strings.Repeat(" ", maxDesignFileBytes+1)} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Skipf("this file system refuses the name: %v", err)
		}
	}
	for arg, want := range map[string]repair.Spec{" STS:07 ": "sts:7", "subsets": "subsets", "./subsets": "blocks:0,1", "my:design": "blocks:0,1/1,2"} {
		if got, err := designSpec(arg); got != want || err != nil {
			t.Errorf("%q: got %q, %v; want %q", arg, got, err, want)
		}
	}
	for arg, want := range map[string]string{
		"sts:8": "cannot exist", "stss:7": "not a design", "gone.csv": "neither a design nor a file", ".": "is a directory", "large": "limit of 4 MiB",
	} {
		if _, err := designSpec(arg); !errors.Is(err, errkind.Invalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", arg, err, want)
		}
	}
}

func FuzzDesignFile(f *testing.F) {
	for _, text := range designSpellings {
		f.Add([]byte(text))
	}
	for text := range badDesignFiles {
		f.Add([]byte(text[:min(len(text), 100)]))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		spec, err := parseDesignFile(raw)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\n\r\x1b") {
				t.Errorf("the error %q could drive a terminal", err)
			}
			return
		}
		lines := strings.ReplaceAll(strings.TrimPrefix(string(spec), "blocks:"), "/", "\n")
		if again, err := parseDesignFile([]byte(lines)); again != spec || err != nil {
			t.Errorf("%q reads back as %q, %v", spec, again, err)
		}
	})
}
