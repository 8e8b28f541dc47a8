package ondisk

import (
	"bytes"
	"io"

	"rubicon/caesar"
	"rubicon/caesar/wire"
)

// The tags of a journal's items.
const (
	tagRecord = iota + 1
	tagApplied
	tagCounters
)

// Disk is what one node's checkpoint and journal say of one epoch. The zero value is an empty disk.
type Disk struct {
	records  map[caesar.ID]record // of the commands that are not applied
	applied  caesar.IDSet
	dense    caesar.Frontier // is known to be within applied
	reserved uint64          // the end of the window of ids
	ended    bool
}

type record struct {
	status           caesar.Status
	promised, ballot caesar.Ballot
	timestamp        caesar.Timestamp
	final            bool
}

// Ended reports whether the disk has applied the command that ends its epoch.
func (d *Disk) Ended() bool { return d.ended }

// record counts an applied command as stable.
func (d *Disk) record(id caesar.ID) record {
	if d.applied.Contains(id) {
		return record{status: caesar.Stable}
	}
	return d.records[id]
}

// Append takes in a batch of the journal that has reached the disk.
func (d *Disk) Append(batch []byte) error {
	in := wire.NewReader(batch)
	for in.More() {
		switch in.Uint() {
		case tagRecord:
			d.readRecord(in)
		case tagApplied:
			id := caesar.ID(in.Uint())
			d.ended = d.records[id].final
			d.applied.Add(id)
			delete(d.records, id)
		case tagCounters:
			d.readCounters(in)
		default:
			in.Fail("the journal holds an item of an unknown kind")
		}
	}
	return in.Finish()
}

// Replace takes in a checkpoint that has reached the disk. It starts with the protocol's image.
func (d *Disk) Replace(checkpoint []byte) error {
	blocks := bytes.NewReader(checkpoint)
	in := nextBlock(blocks)
	*d = Disk{}
	d.readCounters(in)
	d.applied = caesar.ReadIDSet(in)
	skipUints(in, 2) // the last barrier
	for entries, records := in.Uint(), in.Uint(); entries+records > 0 && in.Err() == nil; {
		switch {
		case !in.More():
			in = nextBlock(blocks)
		case entries > 0:
			entries--
			d.applied.Add(caesar.ID(in.Uint()))
			readValue(in, &record{})
		default:
			records--
			d.readRecord(in)
		}
	}
	return in.Finish()
}

func nextBlock(blocks io.Reader) *wire.Reader {
	block, err := wire.ReadBlock(blocks)
	in := wire.NewReader(block)
	if err != nil {
		in.Fail(err.Error())
	}
	return in
}

func (d *Disk) readCounters(in *wire.Reader) {
	skipUints(in, 2) // clock and floor
	d.reserved = in.Uint() + in.Uint()
	skipUints(in, in.Count(1)) // base
}

func (d *Disk) readRecord(in *wire.Reader) {
	id := caesar.ID(in.Uint())
	r := d.records[id]
	r.status, r.promised, r.ballot = caesar.Status(in.Uint()), caesar.Ballot(in.Uint()), caesar.Ballot(in.Uint())
	in.Bool() // placeholder
	readValue(in, &r)
	if d.records == nil {
		d.records = map[caesar.ID]record{}
	}
	d.records[id] = r
}

// readValue keeps what r knows of the command, which only its first record holds.
func readValue(in *wire.Reader, r *record) {
	if in.Bool() {
		skipUints(in, 2) // epoch and rules
		r.final = caesar.Role(in.Uint()) == caesar.Final
		in.Uint()                  // proposed timestamp
		in.Bytes()                 // keys
		skipUints(in, in.Count(1)) // touches
		in.Bytes()                 // payload
	}
	r.timestamp = caesar.Timestamp(in.Uint())
	if void := in.Bool(); void && r.status == caesar.Stable {
		r.final = false
	}
	skipUints(in, in.Count(1)) // predecessors
	skipUints(in, in.Count(1)) // their base
}

func skipUints(in *wire.Reader, count int) {
	for range count {
		in.Uint()
	}
}
