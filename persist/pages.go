package persist

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math"
)

// The layout of bbolt's files, version 2. Numbers are in the byte order of the machine.
const (
	pageSize = 4096 // fixed when a file is made, whatever the machine's own is

	pageHeaderSize = 16 // id (8 bytes), kind (2), number of elements (2), number of further pages (4)
	branchKind     = 0x01
	leafKind       = 0x02
	metaKind       = 0x04

	// A branch's element is offset (4), key size (4), child page (8); a leaf's is flags, offset, key size, value size (4 each).
	elementSize      = 16
	bucketFlag       = 0x01
	bucketHeaderSize = 16 // root page (8), or 0 if the bucket's one leaf follows; sequence (8)

	metaPages = 2
	metaSize  = 64
	boltMagic = 0xED0CDAED
	maxDepth  = 32 // far above any real tree's
)

var native = binary.NativeEndian

// meta is bbolt's record of one commit. The two first pages of a file hold the last two.
type meta struct {
	Magic, Version, PageSize, Flags                   uint32
	Root, Sequence, Freelist, Pages, Commit, Checksum uint64
}

// pageChecker walks all pages that bbolt would, trusting none of them.
type pageChecker struct {
	file io.ReaderAt
	used []bool // by page id
}

// checkPages makes sure that bbolt can read a file safely, and will see its last commit.
func checkPages(file io.ReaderAt, size int64) error {
	last, err := lastCommit(file, size)
	if err != nil {
		return err
	}
	if last.Freelist != math.MaxUint64 {
		return errors.New("another program has written to it")
	}
	c := pageChecker{file: file, used: make([]bool, last.Pages)}
	return c.walk(last.Root, nil, nil, 0)
}

// lastCommit insists on both meta pages: a damaged one may have been the later, with writes that were acknowledged.
// A crash does not tear one, since its fields lie within one sector.
func lastCommit(file io.ReaderAt, size int64) (last meta, err error) {
	if size == 0 {
		return meta{}, errors.New("it is empty")
	}
	if size < metaPages*pageSize {
		return meta{}, fmt.Errorf("it is cut short at %d bytes", size)
	}
	for id := range uint64(metaPages) {
		m, err := readMetaPage(file, id)
		if err != nil {
			return meta{}, err
		}
		if m.Commit >= last.Commit {
			last = m
		}
	}
	if last.Pages > uint64(size/pageSize) {
		return meta{}, fmt.Errorf("it is cut short at %d of %d bytes", size, last.Pages*pageSize)
	}
	return last, nil
}

func readMetaPage(file io.ReaderAt, id uint64) (meta, error) {
	var page [pageHeaderSize + metaSize]byte
	if _, err := file.ReadAt(page[:], int64(id)*pageSize); err != nil {
		return meta{}, err
	}
	var m meta
	fields := page[pageHeaderSize:]
	if _, err := binary.Decode(fields, native, &m); err != nil {
		return meta{}, err
	}
	sum := fnv.New64a()
	sum.Write(fields[:metaSize-sum.Size()])
	if native.Uint64(page[:]) != id || native.Uint16(page[8:]) != metaKind || m.Magic != boltMagic ||
		m.Checksum != sum.Sum64() || m.PageSize != pageSize || m.Commit%metaPages != id {
		return meta{}, fmt.Errorf("meta page %d is altered, or this is not a Rubicon data file", id)
	}
	return m, nil
}

// read returns a page with its further pages, none of which may have been read before.
func (c *pageChecker) read(id uint64) ([]byte, error) {
	if id < metaPages || id >= uint64(len(c.used)) {
		return nil, fmt.Errorf("it refers to page %d, which it does not have", id)
	}
	var header [pageHeaderSize]byte
	if _, err := c.file.ReadAt(header[:], int64(id)*pageSize); err != nil {
		return nil, err
	}
	end := id + 1 + uint64(native.Uint32(header[12:]))
	if native.Uint64(header[:]) != id || end > uint64(len(c.used)) {
		return nil, altered(id)
	}
	for i := id; i < end; i++ {
		if c.used[i] {
			return nil, fmt.Errorf("page %d is used twice", i)
		}
		c.used[i] = true
	}
	page := make([]byte, (end-id)*pageSize)
	_, err := c.file.ReadAt(page, int64(id)*pageSize)
	return page, err
}

func altered(id uint64) error { return fmt.Errorf("page %d is altered", id) }

// walk checks the tree under a page, whose keys must start with first and stay below limit, unless those are nil.
func (c *pageChecker) walk(id uint64, first, limit []byte, depth int) error {
	page, err := c.read(id)
	if err != nil {
		return err
	}
	elements, ok := parsePage(page)
	if !ok || depth > maxDepth || !within(elements, first, limit) {
		return altered(id)
	}
	for i, e := range elements {
		switch {
		case native.Uint16(page[8:]) == branchKind:
			next := limit
			if i+1 < len(elements) {
				next = elements[i+1].key
			}
			err = c.walk(e.child, e.key, next, depth+1)
		case e.bucket:
			err = c.walkBucket(id, e.value, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *pageChecker) walkBucket(parent uint64, value []byte, depth int) error {
	if len(value) < bucketHeaderSize {
		return altered(parent)
	}
	if root := native.Uint64(value); root != 0 {
		return c.walk(root, nil, nil, depth)
	}
	leaf := value[bucketHeaderSize:]
	elements, ok := parsePage(leaf)
	if !ok || native.Uint64(leaf) != 0 || native.Uint16(leaf[8:]) != leafKind {
		return altered(parent)
	}
	for _, e := range elements {
		if e.bucket {
			return altered(parent)
		}
	}
	return nil
}

func within(elements []element, first, limit []byte) bool {
	if len(elements) == 0 {
		return first == nil
	}
	return (first == nil || bytes.Equal(elements[0].key, first)) &&
		(limit == nil || bytes.Compare(elements[len(elements)-1].key, limit) < 0)
}

// element is one entry of a branch or a leaf.
type element struct {
	key, value []byte
	child      uint64
	bucket     bool
}

// parsePage returns the elements of a branch or a leaf, if they are in order and lie back to back within it.
func parsePage(page []byte) (elements []element, ok bool) {
	if len(page) < pageHeaderSize {
		return nil, false
	}
	kind, count := native.Uint16(page[8:]), uint64(native.Uint16(page[10:]))
	start := pageHeaderSize + count*elementSize
	if kind != leafKind && (kind != branchKind || count == 0) || start > uint64(len(page)) {
		return nil, false
	}
	for i := range count {
		at := pageHeaderSize + i*elementSize
		field := func(n uint64) uint64 { return uint64(native.Uint32(page[at+4*n:])) }
		var flags, offset, keySize, valueSize, child uint64
		if kind == leafKind {
			flags, offset, keySize, valueSize = field(0), field(1), field(2), field(3)
		} else {
			offset, keySize, child = field(0), field(1), native.Uint64(page[at+8:])
		}
		end := start + keySize + valueSize
		if flags > bucketFlag || at+offset != start || keySize == 0 || end > uint64(len(page)) {
			return nil, false
		}
		e := element{key: page[start : start+keySize], value: page[start+keySize : end], child: child, bucket: flags == bucketFlag}
		if i > 0 && bytes.Compare(elements[i-1].key, e.key) >= 0 {
			return nil, false
		}
		elements, start = append(elements, e), end
	}
	return elements, true
}
