package object_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/strew/strew/internal/cluster"
	"github.com/strew/strew/internal/fault"
	"github.com/strew/strew/internal/object"
	"github.com/strew/strew/internal/register"
	"github.com/strew/strew/plan"
)

var key = object.Key{Bucket: 42, Name: "a.txt"}

func version() *object.Version {
	return &object.Version{
		ID: object.ID{1}, Size: 5, Modified: 1e18, Metadata: map[string]string{"k": "v"}, Revision: 2,
		Scheme: plan.Disperse, M: 2, Threshold: 2, Design: "subsets", ChunkBytes: object.DefaultChunkBytes,
		Parts:   []object.Part{{Upload: object.ID{2}, Salt: object.ID{3}, Size: 5}},
		Dealing: object.ID{4}, Lease: register.Ballot{Count: 5, Proposer: 6},
		Holders:  []cluster.NodeName{"a", "b", "c"},
		Incoming: []object.Placement{{Seat: 0, Node: "d"}}, Former: []object.Placement{{Seat: 1, Node: "e"}},
	}
}

// These bytes are on users' disks.
func TestTheStoredFormIsPinned(t *testing.T) {
	sealer, err := object.NewSealer(bytes.Repeat([]byte{7}, object.KeyBytes), object.ID{3})
	if err != nil {
		t.Fatal(err)
	}
	chunk := append(sealer.Seal([]byte("hello"), 1, true), make([]byte, object.ChecksumBytes)...)
	object.Holding{Kind: object.Piece, ID: object.ID{2}, Seat: 1}.Stamp(key, 9, chunk)
	if got, want := hex.EncodeToString(chunk), "d88f06783828645e4c1f160178009e15e9b67918cf4b2ed83848524dc508e2f7d3898f9da7"; got != want {
		t.Errorf("chunk = %s, want %s", got, want)
	}

	const stored = "a101b00150010000000000000000000000000000000205031b0de0b6b3a764000004a1616b6176050206686469737065727365070208020967737562736574730a1a000400000b81a301500200000000000000000000000000000002500300000000000000000000000000000003050c50040000000000000000000000000000000d8205060e836161616261630f8182006164108182016165"
	record := object.Record{Current: version()}
	if got := hex.EncodeToString(record.Encode()); got != stored {
		t.Errorf("record = %s, want %s", got, stored)
	}
	data, _ := hex.DecodeString(stored)
	if got, err := object.DecodeRecord(data); err != nil || !reflect.DeepEqual(got, record) {
		t.Errorf("decoded %+v, %v", got.Current, err)
	}
}

func TestAChecksumCoversTheChunksIdentity(t *testing.T) {
	h := object.Holding{Kind: object.Piece, ID: object.ID{2}, Seat: 1}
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
		"another name":   h.Verify(object.Key{Bucket: 42, Name: "b.txt"}, 9, chunk),
		"another bucket": h.Verify(object.Key{Bucket: 43, Name: "a.txt"}, 9, chunk),
		"another seat":   object.Holding{Kind: object.Piece, ID: object.ID{2}, Seat: 2}.Verify(key, 9, chunk),
		"another upload": object.Holding{Kind: object.Piece, ID: object.ID{3}, Seat: 1}.Verify(key, 9, chunk),
		"another kind":   object.Holding{Kind: object.Subshares, ID: object.ID{2}, Seat: 1}.Verify(key, 9, chunk),
	} {
		if passes {
			t.Errorf("it passes with %s", what)
		}
	}
}

func TestASealBindsPositionEndAndPart(t *testing.T) {
	objectKey := make([]byte, object.KeyBytes)
	sealer, _ := object.NewSealer(objectKey, object.ID{1})
	other, _ := object.NewSealer(objectKey, object.ID{2})
	sealed := func() []byte { return sealer.Seal([]byte("hello"), 3, false) }
	if plain, err := sealer.Open(sealed(), 3, false); err != nil || string(plain) != "hello" {
		t.Fatalf("opened %q, %v", plain, err)
	}
	_, moved := sealer.Open(sealed(), 4, false)
	_, cut := sealer.Open(sealed(), 3, true)
	_, foreign := other.Open(sealed(), 3, false)
	for _, err := range []error{moved, cut, foreign} {
		if !errors.Is(err, fault.Damaged) {
			t.Errorf("err = %v", err)
		}
	}
}

func TestTheLayoutAccountsForEveryByte(t *testing.T) {
	for m := 1; m <= 5; m++ {
		for size := range int64(100) {
			l := object.Layout{M: m, ChunkBytes: 7, Size: size}
			end, plain := map[uint32]int{}, int64(0)
			for chunk := range l.Chunks() {
				group, from, to := l.Extent(chunk)
				if from != end[group] || to-from < object.TagBytes {
					t.Fatalf("%+v: chunk %d lies at %d to %d", l, chunk, from, to)
				}
				end[group], plain = to, plain+int64(to-from-object.TagBytes)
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
	for i, spoil := range []func(*object.Version){
		func(v *object.Version) { v.M = 4 },
		func(v *object.Version) { v.Size++ },
		func(v *object.Version) { v.ChunkBytes = 0 },
		func(v *object.Version) { v.Threshold = 4 },
		func(v *object.Version) { v.Scheme = "other" },
		func(v *object.Version) { v.Scheme = plan.Share },
		func(v *object.Version) { v.Incoming[0].Seat = 3 },
		func(v *object.Version) { v.Holders = make([]cluster.NodeName, 300); v.Threshold = 1 },
		func(v *object.Version) { v.Holders[1] = "a" },
	} {
		v := version()
		spoil(v)
		if _, err := object.DecodeRecord(object.Record{Pending: []*object.Version{v}}.Encode()); !errors.Is(err, fault.Damaged) {
			t.Errorf("case %d: err = %v", i, err)
		}
	}
}

func TestNames(t *testing.T) {
	for name, ok := range map[object.Name]bool{
		"a": true, "\x00": true, "../ü\n": true, object.Name(strings.Repeat("x", 1024)): true,
		"": false, "\xff": false, object.Name(strings.Repeat("x", 1025)): false,
	} {
		if err := name.Check(); (err == nil) != ok {
			t.Errorf("%.20q: %v", name, err)
		}
	}
}

func FuzzDecodeRecord(f *testing.F) {
	f.Add(object.Record{Current: version(), Pending: []*object.Version{version()}}.Encode())
	f.Add(object.Record{Current: &object.Version{Scheme: plan.Replicate, Size: 3}}.Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		record, err := object.DecodeRecord(data)
		if err != nil {
			return
		}
		again, err := object.DecodeRecord(record.Encode())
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
