package factstore

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"time"
	"unicode/utf8"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/parallel"
)

// ErrMalformed says that bytes are not an encoded store.
var ErrMalformed = errors.New("the compiled facts are malformed")

func malformed(what string) error { return fmt.Errorf("%w: %s", ErrMalformed, what) }

// Decoded is a store that was read from bytes, with what a compile must know of its sources.
type Decoded struct {
	Store   *Store
	Sources []Holding
}

// Holding says which relations a source has facts of.
type Holding struct {
	Source    string
	FirstLine map[*Relation]int
}

// Decode reads what [Store.Encode] wrote, which is size bytes. It trusts none of them: the store that it returns has
// every property of one that [Build] makes. verify gets all the bytes, to check their hash while Decode checks their form.
func Decode(r io.Reader, size int64, verify func(parts ...[]byte) error) (*Decoded, error) {
	head, slab, err := readParts(r, size)
	if err != nil {
		return nil, err
	}
	s := &Store{base: &base{slab: slab}, catalog: (*Catalog)(nil).Clone()}
	var v *validator
	var failures [2]error
	parallel.Each(2, func(job int) {
		if job == 0 {
			failures[0] = verify(head, asBytes(slab))
		} else {
			v, failures[1] = s.readRecords(head[4:])
		}
	})
	if err := cmp.Or(failures[:]...); err != nil {
		return nil, err
	}
	holdings, err := v.checkRows()
	if err != nil {
		return nil, err
	}
	s.statements = s.base.rows
	return &Decoded{s, holdings}, nil
}

func readParts(r io.Reader, size int64) (head []byte, slab []ID, err error) {
	var start [4]byte
	if _, err := io.ReadFull(r, start[:]); err != nil {
		return nil, nil, err
	}
	headSize := 4 + int64(binary.LittleEndian.Uint32(start[:]))
	slabBytes := size - headSize
	if !CanEncode || slabBytes < 4*headerWords || slabBytes%4 != 0 || slabBytes/4 > maxSlabWords {
		return nil, nil, malformed("their size is wrong")
	}
	parallel.MakeRoom(int(size + size/3)) // the tables that are not stored take a third more
	head, slab = make([]byte, headSize), make([]ID, slabBytes/4)
	reserveHugePages(slab)
	for _, part := range [][]byte{head[copy(head, start[:]):], asBytes(slab)} {
		if _, err := io.ReadFull(r, part); err != nil {
			return nil, nil, err
		}
	}
	return head, slab, nil
}

// readRecords reads the head, and makes the first pass over the slab.
func (s *Store) readRecords(head []byte) (*validator, error) {
	h := &headReader{rest: head}
	if !h.readRelations(s) || !h.readSources(s.base) || !h.readTimed(s.base) || h.cut || len(h.rest) > 0 {
		return nil, malformed("their tables of relations, sources and times are not sound")
	}
	v := newValidator(s)
	names, err := v.checkRecords()
	if err != nil {
		return nil, err
	}
	v.listRecords(names)
	return v, nil
}

// headReader gives zeros once its bytes have run out, and then sets cut.
type headReader struct {
	rest []byte
	cut  bool
}

func (h *headReader) number() uint32 {
	if len(h.rest) < 4 {
		h.cut = true
		return 0
	}
	n := binary.LittleEndian.Uint32(h.rest)
	h.rest = h.rest[4:]
	return n
}

// count reads how many items follow, of at least the given size each.
func (h *headReader) count(itemBytes int) int {
	n := h.number()
	if uint64(n) > uint64(len(h.rest)/itemBytes) {
		h.cut = true
		return 0
	}
	return int(n)
}

func (h *headReader) name() (text string, ok bool) {
	size := h.count(1)
	text, h.rest = string(h.rest[:size]), h.rest[size:]
	return text, isName(text)
}

func isName(text string) bool { return len(text) <= datalog.MaxNameBytes && utf8.ValidString(text) }

func (h *headReader) readRelations(s *Store) bool {
	for range h.count(12) {
		name, ok := h.name()
		arity := h.number()
		if !ok || arity > MaxWidth || s.catalog.Find(name) != nil || s.catalog.Add(name, int(arity)) == nil {
			return false
		}
		for range max(arity, 1) {
			bit := h.number()
			if bits.OnesCount32(bit) > 1 || bit >= 1<<indexBits {
				return false
			}
			s.base.bits = append(s.base.bits, bit)
		}
	}
	return true
}

func (h *headReader) readSources(b *base) bool {
	seen := map[string]bool{}
	for i := range h.count(8) {
		name, ok := h.name()
		firstLine := h.number()
		if !ok || seen[name] || firstLine >= timedBit || i == 0 && firstLine != 0 || i > 0 && firstLine <= b.sources[i-1].firstLine {
			return false
		}
		seen[name], b.sources = true, append(b.sources, source{name: name, firstLine: firstLine})
	}
	return true
}

// earliest is before any time that RFC 3339 can spell.
var earliest = instantOf(time.Date(-1, time.January, 1, 0, 0, 0, 0, time.UTC))

func (h *headReader) readTimed(b *base) bool {
	b.timed = make(timedLines, h.count(16))
	for i := range b.timed {
		low, high, nanos, line := h.number(), h.number(), h.number(), h.number()
		until := instant{int64(high)<<32 | int64(low), int32(nanos)}
		if nanos >= uint32(time.Second) || until.after(latest) || earliest.after(until) || until.until().IsZero() || line >= timedBit {
			return false
		}
		b.timed[i] = timedLine{until, line}
	}
	return true
}
