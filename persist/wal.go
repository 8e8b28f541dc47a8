package persist

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math"
	"os"
	"slices"
)

const (
	// The file is larger than walSize only while a slow move holds up its reuse.
	walSize, maxWALSize = 1 << 20, 128 << 20
	// A disk writes a sector whole or not at all. Each has its own checksum, which tells a write that a power cut has
	// torn, where all sectors are sound and some are old, from damage.
	sectorSize    = 512
	sectorHeader  = crc32.Size + 8 + 2 + 2 + 2
	sectorContent = sectorSize - sectorHeader
)

// sector is a part of a batch. The zero value is a blank one.
type sector struct {
	position    uint64
	part, parts int
	content     []byte
}

// placedBatch is a batch and the pages of the write-ahead log that are its own, so that no write touches an
// acknowledged one.
type placedBatch struct {
	position    uint64
	content     []byte
	offset, end int
}

func (b placedBatch) sectors() int { return len(b.content)/sectorContent + 1 }

func (b placedBatch) fitsWAL() bool { return b.end <= maxWALSize && b.sectors() <= math.MaxUint16 }

// wal is the write-ahead log. It holds the batches that are not in the history yet. A bbolt commit costs two
// syncs and several scattered writes, which would be half of the time of a decision; this costs one of each.
type wal struct {
	path   string
	store  []byte
	file   *os.File
	opened fs.FileInfo
	size   int

	batches []placedBatch // by offset
	scratch []byte
}

func (w *wal) checksum(offset int, encoded []byte) uint32 {
	return crc32.Update(crc32.Checksum(w.store, castagnoli)+uint32(offset), castagnoli, encoded[crc32.Size:])
}

// appendSector adds to bytes that will be written at an offset.
func (w *wal) appendSector(b []byte, offset int, s sector) []byte {
	var padding [sectorContent]byte
	start := len(b)
	b = binary.BigEndian.AppendUint64(append(b, padding[:crc32.Size]...), s.position)
	for _, field := range [...]int{s.part, s.parts, len(s.content)} {
		b = binary.BigEndian.AppendUint16(b, uint16(field))
	}
	b = append(append(b, s.content...), padding[len(s.content):]...)
	binary.BigEndian.PutUint32(b[start:], w.checksum(offset+start, b[start:]))
	return b
}

func (w *wal) decodeSector(offset int, encoded []byte) (s sector, ok bool) {
	if offset >= walSize && [sectorSize]byte(encoded) == [sectorSize]byte{} {
		return sector{}, true // the file's new size reached the disk, and this sector did not
	}
	fields := encoded[crc32.Size+8:]
	size := int(binary.BigEndian.Uint16(fields[4:]))
	if binary.BigEndian.Uint32(encoded) != w.checksum(offset, encoded) || size > sectorContent {
		return sector{}, false
	}
	return sector{
		position: binary.BigEndian.Uint64(encoded[crc32.Size:]),
		part:     int(binary.BigEndian.Uint16(fields)), parts: int(binary.BigEndian.Uint16(fields[2:])),
		content: encoded[sectorHeader : sectorHeader+size],
	}, true
}

// place gives a batch the first gap that it fits.
func (w *wal) place(batch *placedBatch) {
	size := (batch.sectors()*sectorSize + pageSize - 1) / pageSize * pageSize
	for _, other := range w.batches {
		if other.offset-batch.offset >= size {
			break
		}
		batch.offset = other.end
	}
	batch.end = batch.offset + size
}

// append stores a placed batch durably, and keeps it.
func (w *wal) append(batch placedBatch) error {
	if err := w.checkInPlace(); err != nil {
		return err
	}
	b, parts := w.scratch[:0], batch.sectors()
	for part := range parts {
		rest := batch.content[part*sectorContent:]
		b = w.appendSector(b, batch.offset, sector{batch.position, part, parts, rest[:min(len(rest), sectorContent)]})
	}
	for len(b)%pageSize != 0 {
		b = w.appendSector(b, batch.offset, sector{})
	}
	if err := w.write(b, batch.offset); err != nil {
		return err
	}
	if len(b) <= walSize {
		w.scratch = b
	}
	at, _ := slices.BinarySearchFunc(w.batches, batch.offset, func(other placedBatch, offset int) int { return other.offset - offset })
	w.batches, w.size = slices.Insert(w.batches, at, batch), max(w.size, batch.end)
	return nil
}

// checkInPlace keeps a node from acknowledging what its next start would not find.
func (w *wal) checkInPlace() error {
	if surelyUnchanged(w.path, w.opened, int64(w.size)) {
		return nil
	}
	if now, err := os.Stat(w.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return writeFailed(w.path, err)
	} else if err != nil || !os.SameFile(now, w.opened) || now.Size() != int64(w.size) {
		return damaged(w.path, "it was removed, replaced or cut short while in use")
	}
	return nil
}

func (w *wal) write(b []byte, offset int) error {
	_, err := w.file.WriteAt(b, int64(offset))
	if err == nil {
		err = syncData(w.file)
	}
	return writeFailed(w.path, err)
}

// dropBelow frees the pages of the batches that the history has. What is left of them is then too old to count.
func (w *wal) dropBelow(position uint64) error {
	w.batches = slices.DeleteFunc(w.batches, func(b placedBatch) bool { return b.position < position })
	if w.size <= walSize || len(w.batches) > 0 && w.batches[len(w.batches)-1].end > walSize {
		return nil
	}
	if err := w.checkInPlace(); err != nil {
		return err
	}
	w.size = walSize
	return writeFailed(w.path, w.file.Truncate(walSize))
}

// blank drops all batches and fills the file with blank sectors, so that nothing is left of a torn batch whose position
// will be used again.
func (w *wal) blank() error {
	if err := w.dropBelow(math.MaxUint64); err != nil {
		return err
	}
	// Page by page, since the kernel would cache one large write in units too large for the small ones that follow.
	for offset := 0; offset < walSize; offset += pageSize {
		page := w.scratch[:0]
		for len(page) < pageSize {
			page = w.appendSector(page, offset, sector{})
		}
		if _, err := w.file.WriteAt(page, int64(offset)); err != nil {
			return writeFailed(w.path, err)
		}
		w.scratch = page
	}
	return writeFailed(w.path, w.file.Sync())
}

func createWAL(path string, store []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return writeFailed(path, err)
	}
	w := &wal{path: path, store: store, file: file}
	return errors.Join(w.blank(), w.close())
}

// open reads the batches from a position on. If it fails, the write-ahead log must still be closed.
func (w *wal) open(from uint64, readOnly bool) (err error) {
	mode := os.O_RDWR
	if readOnly {
		mode = os.O_RDONLY
	}
	if w.file, err = os.OpenFile(w.path, mode, 0); err == nil {
		w.opened, err = w.file.Stat()
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return damaged(w.path, "it is missing")
	case err != nil:
		return readFailed(w.path, err)
	case w.opened.Size() < walSize || w.opened.Size() > maxWALSize:
		return damaged(w.path, "it has %d bytes, not %d to %d", w.opened.Size(), walSize, maxWALSize)
	}
	w.size = int(w.opened.Size())
	content := make([]byte, w.size)
	if _, err := w.file.ReadAt(content, 0); err != nil {
		return readFailed(w.path, err)
	}
	if w.batches, err = w.decode(content, from); err != nil {
		return damaged(w.path, "%v", err)
	}
	return nil
}

// decode leaves out a last batch that is not whole: its sync cannot have ended, so it was never acknowledged.
func (w *wal) decode(content []byte, from uint64) (batches []placedBatch, err error) {
	var sectors []sector
	for offset := 0; offset+sectorSize <= len(content); offset += sectorSize {
		s, ok := w.decodeSector(offset, content[offset:offset+sectorSize])
		if !ok {
			return nil, fmt.Errorf("sector %d fails its checksum", offset/sectorSize)
		}
		if s.parts > 0 && s.position >= from {
			sectors = append(sectors, s)
		}
	}
	slices.SortStableFunc(sectors, func(a, b sector) int { return cmp.Compare(a.position, b.position) })
	for position := from; len(sectors) > 0; position++ {
		var batch []byte
		found := 0
		for ; found < len(sectors) && sectors[found].position == position && sectors[found].part == found; found++ {
			batch = append(batch, sectors[found].content...)
		}
		switch {
		case found == sectors[0].parts:
			batches, sectors = append(batches, placedBatch{position: position, content: batch}), sectors[found:]
		case sectors[len(sectors)-1].position == position:
			return batches, nil
		default:
			return nil, fmt.Errorf("batch %d is missing", position)
		}
	}
	return batches, nil
}

func (w *wal) close() error {
	if w.file == nil {
		return nil
	}
	return w.file.Close()
}
