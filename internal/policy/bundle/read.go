package bundle

import (
	"bytes"
	"cmp"
	"compress/flate"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"slices"
	"sync/atomic"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
)

// Bundle is an open bundle. It is safe for concurrent use. It copies what it reads and checks the copy, so a change to
// the file can make a read fail, and can do nothing else.
type Bundle struct {
	*Header
	content  io.ReaderAt
	sections map[string]*placedSection
}

type placedSection struct {
	Section
	offset   int64
	verified atomic.Bool
}

// Open reads the header of a bundle of the given size.
func Open(content io.ReaderAt, size int64) (*Bundle, error) {
	header, err := ReadHeader(io.NewSectionReader(content, 0, size))
	switch {
	case err != nil:
		return nil, err
	case size < header.Size:
		return nil, errCut
	case size > header.Size:
		return nil, errTrailing
	}
	b := &Bundle{Header: header, content: content, sections: map[string]*placedSection{}}
	offset := int64(len(header.raw))
	for _, s := range header.Sections {
		b.sections[s.Name] = &placedSection{Section: s, offset: offset}
		offset += s.Size
	}
	return b, nil
}

// Section describes a section. It is zero if there is none of the name.
func (b *Bundle) Section(name string) Section {
	if s := b.sections[name]; s != nil {
		return s.Section
	}
	return Section{}
}

// Stream returns a section's bytes as they are stored, and unchecked. Use none before verify has accepted them all.
func (b *Bundle) Stream(name string) (stored io.Reader, verify func(parts ...[]byte) error, err error) {
	s := b.sections[name]
	if s == nil {
		return nil, nil, damaged("it lacks the section " + diag.Quote(name))
	}
	verify = func(parts ...[]byte) error {
		hash := sha256.New()
		for _, part := range parts {
			for step := range slices.Chunk(part, stepBytes) {
				parallel.Yield()
				hash.Write(step)
			}
		}
		err := s.matches(hash)
		s.verified.Store(err == nil)
		return err
	}
	return &pacedReader{from: io.NewSectionReader(b.content, s.offset, s.Size)}, verify, nil
}

func (s Section) matches(hash hash.Hash) error {
	if Digest(hash.Sum(nil)) != s.Digest {
		return damaged("the section " + diag.Quote(s.Name) + " does not match its hash")
	}
	return nil
}

// check reads the section from r and checks its hash.
func (s Section) check(r io.Reader) error {
	hash := sha256.New()
	_, err := io.CopyN(hash, &pacedReader{from: r}, s.Size)
	if errors.Is(err, io.EOF) {
		return errCut
	}
	return cmp.Or(err, s.matches(hash))
}

// Read returns a section's content, checked and unpacked.
func (b *Bundle) Read(name string) ([]byte, error) {
	r, verify, err := b.Stream(name)
	if err != nil {
		return nil, err
	}
	s := b.Section(name)
	stored := make([]byte, s.Size)
	if _, err := io.ReadFull(r, stored); err != nil {
		return nil, errCut
	}
	if err := verify(stored); err != nil {
		return nil, err
	}
	if s.Unpacked == 0 {
		return stored, nil
	}
	content, unpacking := make([]byte, s.Unpacked), &pacedReader{from: flate.NewReader(bytes.NewReader(stored))}
	if _, err := io.ReadFull(unpacking, content); err != nil || expectEnd(unpacking) != nil {
		return nil, damaged("the section " + diag.Quote(name) + " does not unpack")
	}
	return content, nil
}

// VerifyRest checks the hash of each section that has not been checked, apart from those named. It unpacks none.
func (b *Bundle) VerifyRest(except ...string) error {
	for _, listed := range b.Sections {
		if s := b.sections[listed.Name]; !s.verified.Load() && !slices.Contains(except, s.Name) {
			if err := s.check(io.NewSectionReader(b.content, s.offset, s.Size)); err != nil {
				return err
			}
			s.verified.Store(true)
		}
	}
	return nil
}

// stepBytes is small enough to stay in the processor's cache between being read and being written.
const stepBytes = 128 << 10

// pacedReader reads in steps, between which a server's requests get the core.
type pacedReader struct{ from io.Reader }

func (r *pacedReader) Read(into []byte) (int, error) {
	parallel.Yield()
	return r.from.Read(into[:min(len(into), stepBytes)])
}
