package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// WriteBlock writes one piece of a stream that is too large to hold whole, behind a four-byte length.
func WriteBlock(w io.Writer, block []byte) error {
	if _, err := w.Write(binary.BigEndian.AppendUint32(nil, uint32(len(block)))); err != nil {
		return err
	}
	_, err := w.Write(block)
	return err
}

// ReadBlock reads what WriteBlock wrote, into a new buffer that grows only as bytes arrive.
func ReadBlock(r io.Reader) ([]byte, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, cutShort(err)
	}
	var block bytes.Buffer
	if _, err := io.CopyN(&block, r, int64(binary.BigEndian.Uint32(header[:]))); err != nil {
		return nil, cutShort(err)
	}
	return block.Bytes(), nil
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: the stream is cut short", ErrMalformed)
	}
	return err
}
