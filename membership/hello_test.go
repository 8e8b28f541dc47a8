package membership

import (
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"rubicon/caesar/wire"
)

var fullHello = Hello{
	Card:   Card{ID: "i", Boot: 300, Name: "n", Address: "h:1", ClientURL: "u", Version: "v"},
	Roster: rosterOf("x", 2, "a"), Founders: []string{"a:1"}, Proposal: Roster{Cluster: "y", Epoch: 1},
	Purpose: ToStream, To: "t", Verdict: Twin,
}

// Nodes of different releases exchange these bytes, so changing them needs a new link version.
func TestHelloFormat(t *testing.T) {
	const want = "0169" + "ac02" + "016e" + "03683a31" + "0175" + "0176" + // card
		"0178" + "02" + "01" + "0469642d61" + "0161" + "03613a31" + // roster
		"01" + "03613a31" + "0179" + "01" + "00" + // founders and proposal
		"03" + "0174" + "03"
	if got := hex.EncodeToString(fullHello.Encode()); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got, err := DecodeHello(fullHello.Encode()); err != nil || !reflect.DeepEqual(got, fullHello) {
		t.Errorf("decoded %+v, %v", got, err)
	}
}

func TestDecodeHelloRefuses(t *testing.T) {
	for name, change := range map[string]func(*Hello){
		"no id":           func(h *Hello) { h.ID = "" },
		"terminal escape": func(h *Hello) { h.Name = "\x1b[2J" },
		"not UTF-8":       func(h *Hello) { h.Founders = []string{"\xff"} },
		"eight voters":    func(h *Hello) { h.Roster.Voters = make([]Member, MaxVoters+1) },
		"unknown purpose": func(h *Hello) { h.Purpose = ToGossip + 1 },
		"unknown verdict": func(h *Hello) { h.Verdict = NameOfJoiner + 1 },
	} {
		if _, err := DecodeHello(with(fullHello, change).Encode()); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestValidateCard(t *testing.T) {
	for name, want := range map[string]string{"zürich 1": "", "": "give it a --name", "a\nb": "control character", strings.Repeat("n", 600): "shorten"} {
		checkError(t, with(cardOf("a"), func(c *Card) { c.Name = name }).Validate(), want)
	}
}

func FuzzDecodeHello(f *testing.F) {
	f.Add(fullHello.Encode())
	f.Fuzz(func(t *testing.T, input []byte) {
		hello, err := DecodeHello(input)
		// What is decoded, even from a bad input, is the input's bytes and at most some empty fields.
		const emptyFields = 128
		if size := len(hello.Encode()); size > len(input)+emptyFields {
			t.Fatalf("%d bytes grew to %d", len(input), size)
		}
		if err != nil {
			return
		}
		if again, err := DecodeHello(hello.Encode()); err != nil || !reflect.DeepEqual(again, hello) {
			t.Fatalf("%+v came back as %+v, %v", hello, again, err)
		}
	})
}

func FuzzDecodeCard(f *testing.F) {
	f.Add(fullHello.appendTo(nil))
	f.Fuzz(func(t *testing.T, input []byte) {
		card, err := decodeCard(input)
		if err != nil {
			return
		}
		encoded := card.appendTo(nil)
		if again, err := decodeCard(encoded); err != nil || again != card || len(encoded) > len(input) {
			t.Fatalf("%+v came back as %+v, %v", card, again, err)
		}
	})
}
