package factstore

import (
	"math/bits"
	"slices"

	"github.com/rose-ash/pdp/internal/parallel"
)

// validator proves that a slab from outside is one that the rest of this package may read with no checks of its own. It
// also fills in what an encoded store leaves out.
//
// The first pass, in this file, follows the records and so learns which IDs are names. The second reads the rows.
type validator struct {
	*base
	indexes  []indexCheck // by Index
	isRecord idSet
}

type indexCheck struct {
	relation *Relation
	column   int
	keys     int
	lastKey  ID // plus one; zero for none
}

// recordsPerStep is how many records or rows take some tens of microseconds.
const recordsPerStep = 1024

func newValidator(s *Store) *validator {
	v := &validator{base: s.base, isRecord: make(idSet, len(s.base.slab)/64+1)}
	for _, relation := range s.catalog.all {
		for column := range relation.Width {
			v.indexes = append(v.indexes, indexCheck{relation: relation, column: column})
		}
	}
	return v
}

// checkRecords is the first pass. It returns how many names there are.
func (v *validator) checkRecords() (names int, err error) {
	previous := ""
	for id, count := 0, 0; id < len(v.slab); count++ {
		words, err := v.checkRecord(ID(id))
		if err != nil {
			return 0, err
		}
		name := v.name(ID(id))
		if !isName(name) || count == 0 && name != "" || count > 1 && name <= previous {
			return 0, malformed("a name is out of order, too long or not UTF-8")
		}
		if count%recordsPerStep == 0 {
			parallel.Yield()
		}
		v.isRecord[id/64] |= 1 << (id % 64)
		previous, names, id = name, count, id+words
	}
	v.isRecord[0] &^= 1 // no row may hold Unit
	return names, nil
}

// checkRecord checks that a record's parts lie in the slab and fit their relations. It returns the record's size.
func (v *validator) checkRecord(id ID) (words int, err error) {
	record := v.slab[id:]
	if len(record) < headerWords {
		return 0, malformed("a record is cut short")
	}
	sections := int(record[1] >> 16)
	at, mask := headerWords+sections+nameWords(int(record[1]&0xffff)), AnyName
	if at > len(record) {
		return 0, malformed("a record is cut short")
	}
	for _, entry := range record[headerWords : headerWords+sections] {
		number, size := int(entry>>16), uint32(entry&0xffff)
		if size == longSection && at < len(record) {
			size = uint32(record[at])
			at++
		}
		if number >= len(v.indexes) || size == 0 || size > uint32(len(record)-at) {
			return 0, malformed("a section lies outside the facts")
		}
		index := &v.indexes[number]
		if size%uint32(index.relation.Width) != 0 || index.lastKey == id+1 || v.bits[number] == 0 || (id == Unit) != (index.relation.Arity == 0) {
			return 0, malformed("a section does not fit its relation")
		}
		index.keys, index.lastKey = index.keys+1, id+1
		at, mask = at+int(size), mask|v.bits[number]
	}
	if uint32(record[0]) != mask {
		return 0, malformed("a record's mask does not fit its sections")
	}
	return at, nil
}

func (v *validator) listRecords(names int) {
	v.records = make([]ID, 0, names)
	for i, word := range v.isRecord {
		for ; word != 0; word &= word - 1 {
			v.records = append(v.records, ID(i*64+bits.TrailingZeros64(word)))
		}
	}
}

func (v *validator) listKeys() {
	v.keys = make([][]ID, len(v.indexes))
	for number, index := range v.indexes {
		if index.column == 0 && index.keys > 0 {
			v.keys[number] = make([]ID, 0, index.keys)
		}
	}
	list := func(id ID) {
		for _, entry := range v.directory(id) {
			if keys := &v.keys[entry>>16]; *keys != nil {
				*keys = append(*keys, id)
			}
		}
	}
	list(Unit)
	for batch := range slices.Chunk(v.records, recordsPerStep) {
		parallel.Yield()
		for _, id := range batch {
			list(id)
		}
	}
}

func (b *base) directory(id ID) []ID { return b.slab[id+headerWords:][:b.slab[id+1]>>16] }
