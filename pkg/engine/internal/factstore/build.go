package factstore

import (
	"errors"
	"slices"
	"unsafe"

	"github.com/rose-ash/pdp/internal/parallel"
)

// Input is one source's facts.
type Input struct {
	Source  string
	Batches []*Batch
}

// ErrTooLarge says that 32-bit IDs cannot address the facts.
var ErrTooLarge = errors.New("the policy needs more than 4 GiB of memory or has more than 2 billion lines")

const maxSlabWords = 1 << 30

// About how many bytes a build allocates for each word of its input, and beside the slab for each name.
const sortingCost, layingOutCost = 24, 16

// builder refers to names by rank (their position in bytewise order) until layOut gives them their final IDs.
type builder struct {
	base    *base
	names   *nameList
	pieces  [][]piece // by a relation's first Index
	indexes []sortedIndex
}

// piece is one batch's rows of one relation, with what turns them into the store's numbering.
type piece struct {
	rows                  []ID
	run                   *run
	firstLine, firstTimed uint32
}

// sortedIndex has rows of the columns in the index's order, then the line word.
type sortedIndex struct {
	relation *Relation
	column   int
	rows     []ID
	keys     int // distinct
}

// Build makes a store of the inputs, whose predicates must all be in the catalog.
// It also gives IDs to constants, which need not stand in any fact.
func Build(catalog *Catalog, inputs []Input, constants []string) (*Store, error) {
	b := &builder{
		base:    &base{bits: make([]uint32, catalog.indexes), keys: make([][]ID, catalog.indexes)},
		pieces:  make([][]piece, catalog.indexes),
		indexes: make([]sortedIndex, catalog.indexes),
	}
	runs, err := b.gather(catalog, inputs)
	if err != nil {
		return nil, err
	}
	named := NewBatch()
	for _, constant := range constants {
		named.intern(constant)
	}
	runs = append(runs, &run{names: named.names})
	parallel.MakeRoom(sortingCost * b.words())
	parallel.Each(len(runs), func(i int) { runs[i].names, runs[i].numbers = sortedNames(runs[i].names) })
	b.names = mergeNames(runs)
	parallel.Each(len(catalog.all), func(i int) { b.sortRelation(catalog.all[i]) })
	if err := b.layOut(); err != nil {
		return nil, err
	}
	return &Store{base: b.base, catalog: catalog, statements: b.base.rows}, nil
}

// gather numbers the lines and groups the rows by relation. It returns a run for each name list.
func (b *builder) gather(catalog *Catalog, inputs []Input) ([]*run, error) {
	var runs []*run
	runOf := map[*nameList]*run{}
	firstLine := uint32(0)
	for _, input := range inputs {
		lastLine, size := uint32(0), 0
		for _, batch := range input.Batches {
			if runOf[batch.names] == nil {
				runOf[batch.names] = &run{names: batch.names}
				runs = append(runs, runOf[batch.names])
			}
			for _, table := range batch.Tables {
				first := catalog.Find(table.Predicate).first
				b.pieces[first] = append(b.pieces[first], piece{table.rows, runOf[batch.names], firstLine, uint32(len(b.base.timed))})
			}
			for _, timed := range batch.timed {
				b.base.timed = append(b.base.timed, timedLine{timed.until, firstLine + timed.line})
			}
			lastLine, size = max(lastLine, batch.lastLine), size+batch.Len()
		}
		b.base.sources = append(b.base.sources, source{input.Source, firstLine, size})
		if uint64(firstLine)+uint64(lastLine)+1 >= timedBit {
			return nil, ErrTooLarge
		}
		firstLine += lastLine + 1
	}
	return runs, nil
}

func (b *builder) words() (total int) {
	for _, pieces := range b.pieces {
		for _, p := range pieces {
			total += len(p.rows)
		}
	}
	return total
}

func (b *builder) sortRelation(relation *Relation) {
	rows := b.collect(relation)
	if len(rows) == 0 {
		return
	}
	width, stride, limit := relation.Width, relation.Width+1, len(b.names.ends)
	rows, spare := sortRows(rows, make([]ID, len(rows)), stride, width, limit)
	rows = b.dropRepeats(rows, width)
	b.indexes[relation.first] = sortedIndex{relation: relation, rows: rows}
	for key := 1; key < width; key++ {
		permuted := make([]ID, len(rows))
		rest := permuted
		for part := range parallel.Parts(rows, stride) {
			for position := range stride {
				column := width
				if position < width {
					column = relation.Column(key, position)
				}
				for i := 0; i < len(part); i += stride {
					rest[i+position] = part[i+column]
				}
			}
			rest = rest[len(part):]
		}
		// The last column of this order is the first of the order that the rows are in already.
		permuted, spare = sortRows(permuted, spare[:len(rows)], stride, width-1, limit)
		b.indexes[relation.Index(key)] = sortedIndex{relation: relation, column: key, rows: permuted}
	}
}

// collect copies a relation's rows, in source order, into the store's numbering.
func (b *builder) collect(relation *Relation) []ID {
	words := 0
	for _, p := range b.pieces[relation.first] {
		words += len(p.rows)
	}
	all := make([]ID, 0, words)
	for _, p := range b.pieces[relation.first] {
		for i, rows := 0, p.rows; len(rows) > 0; i, rows = i+1, rows[relation.Width+1:] {
			parallel.YieldEvery(256, i)
			for _, number := range rows[:relation.Width] {
				all = append(all, p.run.ranks[number])
			}
			if word := rows[relation.Width]; word&timedBit != 0 {
				all = append(all, word+ID(p.firstTimed))
			} else {
				all = append(all, word+ID(p.firstLine))
			}
		}
	}
	b.pieces[relation.first] = nil
	return all
}

// dropRepeats keeps one row of a fact for each source: the first of those that last longest.
func (b *builder) dropRepeats(rows []ID, width int) []ID {
	stride := width + 1
	kept := rows[:stride]
	for i, rest := 0, rows[stride:]; len(rest) > 0; i, rest = i+1, rest[stride:] {
		parallel.YieldEvery(256, i)
		if last := kept[len(kept)-stride:]; slices.Equal(last[:width], rest[:width]) {
			line, until := b.base.timed.decode(rest[width])
			lastLine, lastUntil := b.base.timed.decode(last[width])
			if b.base.sourceOf(line) == b.base.sourceOf(lastLine) {
				if until.after(lastUntil) {
					last[width] = rest[width]
				}
				continue
			}
		}
		kept = append(kept, rest[:stride]...)
	}
	return kept
}

// sections calls do with each key and its rows, which still have the key in front.
func (s sortedIndex) sections(do func(key ID, rows []ID, words int)) {
	stride := s.relation.Width + 1
	for i, start := 0, 0; start < len(s.rows); i++ {
		parallel.YieldEvery(256, i)
		end, words := start+stride, stride-1
		for end < len(s.rows) && s.rows[end] == s.rows[start] {
			end, words = end+stride, words+stride-1
		}
		do(s.rows[start], s.rows[start:end], words)
		start = end
	}
}

// layOut writes the records.
func (b *builder) layOut() error {
	ids, sections, err := b.place()
	if err != nil {
		return err
	}
	base := b.base
	base.records = ids[1:]
	// From here on, sections counts those written, and next is where a record's next one goes.
	next := make([]ID, len(ids))
	for rank, id := range ids {
		parallel.YieldEvery(256, rank)
		name := ""
		if rank > 0 {
			name = b.names.at(uint32(rank))
		}
		base.slab[id], base.slab[id+1] = ID(AnyName), ID(sections[rank])<<16|ID(len(name))
		at := id + headerWords + ID(sections[rank])
		if name != "" {
			copy(unsafe.Slice((*byte)(unsafe.Pointer(&base.slab[at])), len(name)), name)
		}
		next[rank], sections[rank] = at+ID(nameWords(len(name))), 0
	}
	b.names = nil
	base.makeSlots()
	parallel.Each(2, func(job int) {
		if job == 0 {
			b.writeSections(ids, next, sections)
		} else {
			base.enterRecords()
		}
	})
	useHugePages(base.slab)
	useHugePages(base.slots)
	return nil
}

// place sizes the records and makes the slab. It returns each rank's ID and number of sections.
func (b *builder) place() (ids []ID, sections []uint16, err error) {
	ids, sections = make([]ID, len(b.names.ends)), make([]uint16, len(b.names.ends))
	total := 0
	b.indexes = slices.DeleteFunc(b.indexes, func(index sortedIndex) bool { return len(index.rows) == 0 })
	for i, index := range b.indexes {
		index.sections(func(key ID, _ []ID, words int) {
			if words >= longSection {
				words++
			}
			ids[key] += ID(1 + words)
			sections[key]++
			b.indexes[i].keys++
			total += 1 + words
		})
	}
	if total+len(b.names.text)/4+3*len(ids) > maxSlabWords {
		return nil, nil, ErrTooLarge
	}
	at := ID(0)
	for rank, words := range ids {
		parallel.YieldEvery(256, rank)
		if rank > 0 {
			words += ID(nameWords(len(b.names.at(uint32(rank)))))
		}
		ids[rank], at = at, at+headerWords+words
	}
	parallel.MakeRoom(4*int(at) + layingOutCost*len(ids))
	b.base.slab = make([]ID, at)
	return ids, sections, nil
}

// writeSections puts the indexes with the shortest sections first, so that a name's few edges
// share a cache line with its header however many other facts it has.
func (b *builder) writeSections(ids, next []ID, written []uint16) {
	slices.SortStableFunc(b.indexes, func(x, y sortedIndex) int { return len(x.rows)/x.keys - len(y.rows)/y.keys })
	slab := b.base.slab
	for i, index := range b.indexes {
		b.indexes[i] = sortedIndex{}
		number, width, bit := index.relation.Index(index.column), index.relation.Width, uint32(1)<<(i%indexBits)
		b.base.bits[number] = bit
		if index.column == 0 {
			b.base.rows += len(index.rows) / (width + 1)
			b.base.keys[number] = make([]ID, 0, index.keys)
		}
		index.sections(func(key ID, rows []ID, words int) {
			id, at := ids[key], next[key]
			slab[id] |= ID(bit)
			slab[id+headerWords+ID(written[key])] = ID(number)<<16 | ID(min(words, longSection))
			if words >= longSection {
				slab[at] = ID(words)
				at++
			}
			for ; len(rows) > 0; rows = rows[width+1:] {
				for _, rank := range rows[1:width] {
					slab[at] = ids[rank]
					at++
				}
				slab[at] = rows[width]
				at++
			}
			next[key] = at
			written[key]++
			if index.column == 0 {
				b.base.keys[number] = append(b.base.keys[number], id)
			}
		})
	}
}
