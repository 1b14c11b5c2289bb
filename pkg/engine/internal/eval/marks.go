package eval

import (
	"cmp"

	"github.com/rose-ash/pdp/internal/parallel"
)

// marks is a set of IDs with a bit for every name of the base, in their order of arrival.
type marks struct {
	ids    []ID
	bits   []uint64 // records are at least two words long, so half an ID is enough
	base   int
	others map[ID]bool
	most   int // IDs that it has held at once for this request
}

// spareMarks outlive their machines, which are dropped after a large look-up.
var spareMarks parallel.Spares[marks]

func (m *Machine) emptyMarks() *marks {
	if m.marks != nil {
		return m.marks.reset(m.View.BaseSize())
	}
	m.marks = cmp.Or(spareMarks.Take(), new(marks)).reset(m.View.BaseSize())
	m.marks.most = 0
	return m.marks
}

// bytes is what the request has needed of the set's memory, and of the copies that a look-up makes of its values.
func (s *marks) bytes() int {
	const perID = 4 * 4 // the list has room to double, and is copied twice
	if s == nil {
		return 0
	}
	return bytesOf(s.bits) + perID*max(s.most, len(s.ids))
}

// empty returns what the set held, in memory that its next use overwrites.
func (s *marks) empty() []ID {
	ids := s.ids
	s.ids, s.others, s.most = ids[:0], nil, max(s.most, len(ids))
	if len(ids) > len(s.bits)/8 {
		clear(s.bits)
		return ids
	}
	for _, id := range ids {
		if int(id) < s.base {
			s.bits[id/128] = 0
		}
	}
	return ids
}

func (s *marks) reset(base int) *marks {
	s.empty()
	if len(s.bits) <= base/128 {
		s.bits = make([]uint64, base/128+1)
	}
	s.base = base
	return s
}

func (s *marks) has(id ID) bool {
	if int(id) < s.base {
		return s.bits[id/128]>>(id/2%64)&1 != 0
	}
	return s.others[id]
}

func (s *marks) add(id ID) {
	if int(id) < s.base {
		if word, bit := &s.bits[id/128], uint64(1)<<(id/2%64); *word&bit == 0 {
			*word, s.ids = *word|bit, append(parallel.Room(s.ids, 1), id)
		}
		return
	}
	if s.others == nil {
		s.others = map[ID]bool{}
	}
	if !s.others[id] {
		s.others[id], s.ids = true, append(s.ids, id)
	}
}
