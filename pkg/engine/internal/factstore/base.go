package factstore

import (
	"hash/maphash"
	"math/bits"
	"slices"
	"sort"
	"unsafe"

	"github.com/rose-ash/pdp/internal/parallel"
)

// base is the large, immutable part of a store. A record in its slab is, in 32-bit words:
//
//	mask            a bit for each index that it has a section of; see Store.Bit
//	sizes           sections<<16 | bytes of the name
//	directory       for each section, index<<16 | words; longSection puts the count before the rows
//	name            padded to a word
//	sections        sorted rows: the other columns in the index's order, then the line word
type base struct {
	slab    []ID
	records []ID // every name's ID, ascending, without Unit

	// An open-addressed table of IDs. The bits that an ID leaves free hold part of the hash.
	slots  []ID
	idMask ID

	bits    []uint32 // by Index
	keys    [][]ID   // by a relation's first Index: the names in its first column
	timed   timedLines
	sources []source
	rows    int
}

// source is one file. Lines are numbered through all sources, so that a row needs one word for both.
type source struct {
	name      string
	firstLine uint32
	size      int // of its input, repeats included
}

const (
	headerWords = 2
	longSection = 0xffff
)

// Bits of a name's mask.
const (
	AnyName     uint32 = 1 << 31 // set for every name
	unpopulated uint32 = 1 << 30 // stands for all the indexes that the base has no rows of
	indexBits          = 30
)

func nameWords(bytes int) int { return (bytes + 3) / 4 }

func (b *base) has(id ID) bool { return int(id) < len(b.slab) }

func (b *base) name(id ID) string {
	sizes := b.slab[id+1]
	if sizes&0xffff == 0 {
		return ""
	}
	return unsafe.String((*byte)(unsafe.Pointer(&b.slab[id+headerWords+sizes>>16])), sizes&0xffff)
}

// section returns all the rows that an index has for a key.
func (b *base) section(key ID, index Index) []ID {
	record := b.slab[key:]
	sizes := uint(record[1])
	at := headerWords + sizes>>16 + (sizes&0xffff+3)/4
	for _, entry := range record[headerWords : headerWords+sizes>>16] {
		words := uint(entry & 0xffff)
		if words == longSection {
			words = uint(record[at])
			at++
		}
		if Index(entry>>16) == index {
			return record[at : at+words]
		}
		at += words
	}
	return nil
}

func (b *base) slotOf(hash uint64) int { return int((hash >> 32) * uint64(len(b.slots)) >> 32) }

// probe returns the next ID from slot at on whose name may have the hash, or Unit, and where to go on.
func (b *base) probe(at int, hash uint64) (ID, int) {
	for ; ; at++ {
		if at == len(b.slots) {
			at = 0
		}
		if slot := b.slots[at]; slot == 0 || (slot^ID(hash))&^b.idMask == 0 {
			return slot & b.idMask, at + 1
		}
	}
}

// likely guesses a name's ID from its hash alone. It reads no record, so the caller must confirm the result.
func (b *base) likely(hash uint64) ID {
	id, _ := b.probe(b.slotOf(hash), hash)
	return id
}

// find returns a name's ID, or Unit. hash is the name's.
func (b *base) find(name string, hash uint64) ID {
	id, next := b.probe(b.slotOf(hash), hash)
	for id != Unit && b.name(id) != name {
		id, next = b.probe(next, hash)
	}
	return id
}

// makeSlots makes an empty table for the records, which will be two thirds full.
func (b *base) makeSlots() {
	b.slots, b.idMask = make([]ID, (len(b.records)+1)*3/2+1), 1<<bits.Len(uint(len(b.slab)))-1
}

// enterRecords fills the slots, a batch at a time so that their cache misses overlap.
func (b *base) enterRecords() {
	var hashes [32]uint64
	for batch := range slices.Chunk(b.records, len(hashes)) {
		parallel.Yield()
		for i, id := range batch {
			hashes[i] = maphash.String(seed, b.name(id))
			prefetch(&b.slots[b.slotOf(hashes[i])])
		}
		for i, id := range batch {
			at := b.slotOf(hashes[i])
			for b.slots[at] != 0 {
				at++
				if at == len(b.slots) {
					at = 0
				}
			}
			b.slots[at] = ID(hashes[i])&^b.idMask | id
		}
	}
}

func (b *base) sourceOf(line uint32) int {
	return sort.Search(len(b.sources), func(i int) bool { return b.sources[i].firstLine > line }) - 1
}

func (b *base) origin(word ID) Origin {
	line, until := b.timed.decode(word)
	from := &b.sources[b.sourceOf(line)]
	return Origin{Source: from.name, Line: int(line - from.firstLine), Until: until.until()}
}

// narrow cuts sorted rows down to those whose column holds value. They must agree before column.
func narrow(rows []ID, stride, column int, value ID) []ID {
	start := 0
	if len(rows) > 32 {
		start = stride * sort.Search(len(rows)/stride, func(i int) bool { return rows[i*stride+column] >= value })
	}
	for start < len(rows) && rows[start+column] < value {
		start += stride
	}
	rows = rows[start:]
	end := 0
	for end < len(rows) && rows[end+column] == value {
		end += stride
		if end > 32 {
			return rows[:stride*sort.Search(len(rows)/stride, func(i int) bool { return rows[i*stride+column] > value })]
		}
	}
	return rows[:end]
}
