package format_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/strew/strew/internal/base/errkind"
	"github.com/strew/strew/internal/model/cluster"
	"github.com/strew/strew/internal/model/format"
	"github.com/strew/strew/internal/model/register"
	"github.com/strew/strew/plan"
)

var key = format.Key{Bucket: 42, Name: "a.txt"}

func version() *format.Version {
	return &format.Version{
		ID: format.ID{1}, Size: 5, Modified: 1e18, Metadata: map[string]string{"k": "v"}, Revision: 2,
		Scheme: plan.Disperse, M: 2, Threshold: 2, Design: "subsets", ChunkBytes: format.DefaultChunkBytes,
		Parts:   []format.Part{{Upload: format.ID{2}, Salt: format.ID{3}, Size: 5}},
		Dealing: format.ID{4}, Lease: register.Ballot{Count: 5, Proposer: 6},
		Holders:  []cluster.NodeName{"a", "b", "c"},
		Incoming: []format.Placement{{Seat: 0, Node: "d"}}, Former: []format.Placement{{Seat: 1, Node: "e"}},
	}
}

// These bytes are on users' disks.
func TestTheStoredFormIsPinned(t *testing.T) {
	sealer, err := format.NewSealer(bytes.Repeat([]byte{7}, format.KeyBytes), format.ID{3})
	if err != nil {
		t.Fatal(err)
	}
	chunk := append(sealer.Seal([]byte("hello"), 1, true), make([]byte, format.ChecksumBytes)...)
	format.Holding{Kind: format.Piece, ID: format.ID{2}, Seat: 1}.Stamp(key, 9, chunk)
	if got, want := hex.EncodeToString(chunk), "d88f06783828645e4c1f160178009e15e9b67918cf4b2ed83848524dc508e2f7d3898f9da7"; got != want {
		t.Errorf("chunk = %s, want %s", got, want)
	}

	const stored = "a101b00150010000000000000000000000000000000205031b0de0b6b3a764000004a1616b6176050206686469737065727365070208020967737562736574730a1a000400000b81a301500200000000000000000000000000000002500300000000000000000000000000000003050c50040000000000000000000000000000000d8205060e836161616261630f8182006164108182016165"
	record := format.Record{Current: version()}
	if got := hex.EncodeToString(record.Encode()); got != stored {
		t.Errorf("record = %s, want %s", got, stored)
	}
	data, _ := hex.DecodeString(stored)
	if got, err := format.DecodeRecord(data); err != nil || !reflect.DeepEqual(got, record) {
		t.Errorf("decoded %+v, %v", got.Current, err)
	}
}

func TestAChecksumCoversTheChunksIdentity(t *testing.T) {
	h := format.Holding{Kind: format.Piece, ID: format.ID{2}, Seat: 1}
	chunk := make([]byte, 40)
	h.Stamp(key, 9, chunk)
	flipped := bytes.Clone(chunk)
	flipped[3] ^= 1
	if !h.Verify(key, 9, chunk) {
		t.Fatal("a whole chunk fails")
	}
	for what, passes := range map[string]bool{
		"a changed byte": h.Verify(key, 9, flipped),
		"too few bytes":  h.Verify(key, 9, chunk[:7]),
		"another index":  h.Verify(key, 8, chunk),
		"another name":   h.Verify(format.Key{Bucket: 42, Name: "b.txt"}, 9, chunk),
		"another bucket": h.Verify(format.Key{Bucket: 43, Name: "a.txt"}, 9, chunk),
		"another seat":   format.Holding{Kind: format.Piece, ID: format.ID{2}, Seat: 2}.Verify(key, 9, chunk),
		"another upload": format.Holding{Kind: format.Piece, ID: format.ID{3}, Seat: 1}.Verify(key, 9, chunk),
		"another kind":   format.Holding{Kind: format.Subshares, ID: format.ID{2}, Seat: 1}.Verify(key, 9, chunk),
	} {
		if passes {
			t.Errorf("it passes with %s", what)
		}
	}
}

func TestASealBindsPositionEndAndPart(t *testing.T) {
	objectKey := make([]byte, format.KeyBytes)
	sealer, _ := format.NewSealer(objectKey, format.ID{1})
	other, _ := format.NewSealer(objectKey, format.ID{2})
	sealed := func() []byte { return sealer.Seal([]byte("hello"), 3, false) }
	if plain, err := sealer.Open(sealed(), 3, false); err != nil || string(plain) != "hello" {
		t.Fatalf("opened %q, %v", plain, err)
	}
	_, moved := sealer.Open(sealed(), 4, false)
	_, cut := sealer.Open(sealed(), 3, true)
	_, foreign := other.Open(sealed(), 3, false)
	for _, err := range []error{moved, cut, foreign} {
		if !errors.Is(err, errkind.Damaged) {
			t.Errorf("err = %v", err)
		}
	}
}

func TestTheLayoutAccountsForEveryByte(t *testing.T) {
	for m := 1; m <= 5; m++ {
		for size := range int64(100) {
			l := format.Layout{M: m, ChunkBytes: 7, Size: size}
			end, plain := map[uint32]int{}, int64(0)
			for chunk := range l.Chunks() {
				group, from, to := l.Extent(chunk)
				if from != end[group] || to-from < format.TagBytes {
					t.Fatalf("%+v: chunk %d lies at %d to %d", l, chunk, from, to)
				}
				end[group], plain = to, plain+int64(to-from-format.TagBytes)
			}
			if plain != size || len(end) != int(l.Groups()) {
				t.Fatalf("%+v: %d bytes in %d groups", l, plain, len(end))
			}
			for group, sealed := range end {
				if padding := m*l.PieceBytes(group) - sealed; padding < 0 || padding >= m {
					t.Fatalf("%+v: group %d has %d bytes of padding", l, group, padding)
				}
			}
		}
	}
}

func TestANodeMayTakeOnlyTheSeatThatItHasSeen(t *testing.T) {
	v, got := version(), ""
	for _, node := range []cluster.NodeName{"a", "d", "e", "new"} {
		got += fmt.Sprint(node, ":", v.MayTake(node, 0), ",", v.MayTake(node, 1), " ")
	}
	if want := "a:true,false d:true,false e:false,true new:true,true "; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestImpossibleRecordsAreRefused(t *testing.T) {
	for i, spoil := range []func(*format.Version){
		func(v *format.Version) { v.M = 4 },
		func(v *format.Version) { v.Size++ },
		func(v *format.Version) { v.ChunkBytes = 0 },
		func(v *format.Version) { v.Threshold = 4 },
		func(v *format.Version) { v.Scheme = "other" },
		func(v *format.Version) { v.Scheme = plan.Share },
		func(v *format.Version) { v.Incoming[0].Seat = 3 },
		func(v *format.Version) { v.Holders = make([]cluster.NodeName, 300); v.Threshold = 1 },
		func(v *format.Version) { v.Holders[1] = "a" },
	} {
		v := version()
		spoil(v)
		if _, err := format.DecodeRecord(format.Record{Pending: []*format.Version{v}}.Encode()); !errors.Is(err, errkind.Damaged) {
			t.Errorf("case %d: err = %v", i, err)
		}
	}
}

func TestNames(t *testing.T) {
	for name, ok := range map[format.Name]bool{
		"a": true, "\x00": true, "../ü\n": true, format.Name(strings.Repeat("x", 1024)): true,
		"": false, "\xff": false, format.Name(strings.Repeat("x", 1025)): false,
	} {
		if err := name.Check(); (err == nil) != ok {
			t.Errorf("%.20q: %v", name, err)
		}
	}
}

func FuzzDecodeRecord(f *testing.F) {
	f.Add(format.Record{Current: version(), Pending: []*format.Version{version()}}.Encode())
	f.Add(format.Record{Current: &format.Version{Scheme: plan.Replicate, Size: 3}}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		record, err := format.DecodeRecord(data)
		if err != nil {
			return
		}
		again, err := format.DecodeRecord(record.Encode())
		if err != nil || again.Digest(key) != record.Digest(key) {
			t.Fatalf("it does not survive encoding: %v", err)
		}
		for _, v := range record.Versions() {
			for seat, node := range v.Holders {
				if record.Naming(node, v.Subshares(seat).Holding) == nil {
					t.Fatalf("it does not name seat %d on its own holder", seat)
				}
			}
		}
	})
}
