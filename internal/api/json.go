package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"net/http"

	"github.com/rose-ash/pdp/internal/parallel"
)

// writeJSON answers 200 with a value. It encodes into a buffer first, so that a failure can still become a 500.
func writeJSON[T any](w http.ResponseWriter, value T) error {
	var body bytes.Buffer
	if err := EncodeJSON(&body, value); err != nil {
		return err
	}
	sendJSON(w, body.Bytes())
	return nil
}

// writeLarge is writeJSON for a value of any size, whose text a slow client keeps in memory.
func writeLarge[T any](w http.ResponseWriter, r *http.Request, value T) error {
	var body bytes.Buffer
	if err := EncodeJSON(&body, value); err != nil {
		return err
	}
	work := callOf(r).work
	if body.Len() > pieceBytes {
		if err := work.Use(2 * body.Cap()); err != nil {
			return err
		}
	}
	work.Rest()
	sendJSON(w, body.Bytes())
	return nil
}

func sendJSON(w http.ResponseWriter, text []byte) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(text) // it fails only when the caller has gone, which its context says too
}

// pieceBytes is how much of a list is gathered before it is sent.
const pieceBytes = 32 << 10

// writeList answers 200 with an object in which one key holds a list, and sends the items as they come. frame gives the
// object with that list empty. It is called again after the last item, for the keys that follow the list.
func writeList[Item, Frame any](w http.ResponseWriter, r *http.Request, key string, items iter.Seq2[Item, error], frame func() Frame) error {
	head, _, err := splitFrame(frame(), key)
	if err != nil {
		return err
	}
	work, piece := callOf(r).work, bytes.NewBuffer(head)
	encoder, added, counted, begun := newEncoder(piece), 0, 2*pieceBytes, false
	encoded := new(Item) // or each item would be copied to the heap
	add := func(item Item) error {
		if added > 0 {
			piece.WriteByte(',')
		}
		parallel.YieldEvery(32, added)
		added++
		*encoded = item
		if err := encoder.Encode(encoded); err != nil {
			return err
		}
		piece.Truncate(piece.Len() - 1) // the encoder's newline
		if piece.Len() < pieceBytes {
			return nil
		}
		if grown := piece.Cap() - counted; grown > 0 {
			const copies = 4 // the item itself, and what it was made from
			if err := work.Use(copies * grown); err != nil {
				return err
			}
			counted += grown
		}
		work.Rest()
		sendJSON(w, piece.Bytes())
		piece.Reset()
		begun = true
		return work.Use(0)
	}
	for item, err := range items {
		if err == nil {
			err = add(item)
		}
		if err != nil && begun {
			return brokenAnswer{err}
		} else if err != nil {
			return err
		}
	}
	_, tail, err := splitFrame(frame(), key)
	if err != nil {
		return brokenAnswer{err}
	}
	work.Rest()
	sendJSON(w, append(piece.Bytes(), tail...))
	return nil
}

// splitFrame cuts an object's text inside its empty list. No string can hold the mark, since its quotes would be escaped.
func splitFrame[Frame any](frame Frame, key string) (head, tail []byte, err error) {
	var text bytes.Buffer
	if err := EncodeJSON(&text, frame); err != nil {
		return nil, nil, err
	}
	mark := `"` + key + `":[`
	at := bytes.Index(text.Bytes(), []byte(mark+"]"))
	if at < 0 {
		return nil, nil, fmt.Errorf("the answer has no empty list %s", key)
	}
	return text.Bytes()[:at+len(mark)], text.Bytes()[at+len(mark):], nil
}

// writeNames is writeList for names that are all in memory, where a slow client keeps them.
func writeNames[Item, Frame any](w http.ResponseWriter, r *http.Request, items []Item, nameOf func(Item) string, frame Frame) error {
	const perItem = 64
	size := 0
	for _, item := range items {
		size += perItem + len(nameOf(item))
	}
	if size > pieceBytes {
		if err := callOf(r).work.Use(size); err != nil {
			return err
		}
	}
	return writeList(w, r, "results", each(items), func() Frame { return frame })
}

func each[T any](items []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// brokenAnswer is a failure after the status 200 has left. Only cutting the connection can then tell the client.
type brokenAnswer struct{ error }

func (b brokenAnswer) Unwrap() error { return b.error }

// EncodeJSON writes a value on one line, as the API does.
func EncodeJSON[T any](w io.Writer, value T) error { return newEncoder(w).Encode(value) }

// newEncoder leaves < and > unescaped, to keep rules readable.
func newEncoder(w io.Writer) *json.Encoder {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder
}
