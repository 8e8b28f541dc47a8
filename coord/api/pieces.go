package api

import (
	"bytes"
	"errors"
	"io"
)

// StillReading is the payload of the pings by which a node says that a long message is arriving. The client's own
// pings wait behind that message.
const StillReading = "reading"

// ReadPieces appends a websocket message to a buffer, and calls progress after each 8 KiB. On a thin link that is the
// only sign of life.
func ReadPieces(into *bytes.Buffer, message io.Reader, progress func()) error {
	const piece = 8 << 10
	for {
		if _, err := io.CopyN(into, message, piece); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		progress()
	}
}
