package persist

// pieceWriter cuts a stream into pieces of one size. Its first error is final.
type pieceWriter struct {
	size int
	emit func(piece []byte) error // must not keep the piece
	rest []byte                   // what is not yet a whole piece
	err  error
}

func (w *pieceWriter) Write(p []byte) (written int, err error) {
	for w.err == nil && written < len(p) {
		n := min(len(p)-written, w.size-len(w.rest))
		w.rest = append(w.rest, p[written:written+n]...)
		written += n
		if len(w.rest) == w.size {
			w.err, w.rest = w.emit(w.rest), w.rest[:0]
		}
	}
	return written, w.err
}

// pieceReader joins pieces into a stream. Its first error is final.
type pieceReader struct {
	next func() (piece []byte, err error)
	rest []byte
	err  error
}

func (r *pieceReader) Read(p []byte) (int, error) {
	for len(r.rest) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.rest, r.err = r.next()
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}
