package factstore

import (
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/rose-ash/pdp/internal/parallel"
)

// rowChecker is the second pass over one stretch of the records.
type rowChecker struct {
	*base
	isRecord   idSet
	indexes    []indexTally // by Index
	sizes      []int        // by source
	firstLines map[holdingKey]uint32
	failure    error
}

type holdingKey struct {
	source   int
	relation *Relation
}

type indexTally struct {
	relation *Relation
	column   int
	// sum adds up a hash of each row. The hash weighs a word by its column, and not by its place in this index, so
	// indexes with the same facts have the same sum. The weights are random, so that no slab can be made to fit them.
	sum       uint64
	keyWeight uint64
	weights   [MaxWidth]uint64 // by place in a row

	// The source of the last row, its lines, and the first at which it is known to have this relation.
	source              int
	from, to, firstLine uint32
}

// checkRows is the second pass. Meanwhile it makes the hash table and the lists of keys.
func (v *validator) checkRows() ([]Holding, error) {
	tallies := v.newTallies()
	checkers := make([]*rowChecker, min(4*parallel.Workers(), 16))
	others := []func(){v.listKeys, func() {
		v.makeSlots()
		reserveHugePages(v.slots)
		v.enterRecords()
	}}
	parallel.Each(len(others)+len(checkers), func(job int) {
		if job < len(others) {
			others[job]()
			return
		}
		i := job - len(others)
		c := &rowChecker{base: v.base, isRecord: v.isRecord, indexes: slices.Clone(tallies), sizes: make([]int, len(v.sources)), firstLines: map[holdingKey]uint32{}}
		checkers[i], c.failure = c, c.check(v.boundary(i, len(checkers)), v.boundary(i+1, len(checkers)))
	})
	holdings := make([]Holding, len(v.sources))
	for i, source := range v.sources {
		holdings[i] = Holding{Source: source.name, FirstLine: map[*Relation]int{}}
	}
	for _, c := range checkers {
		if c.failure != nil {
			return nil, c.failure
		}
		c.addTo(tallies, holdings)
	}
	for _, index := range tallies {
		if index.sum != tallies[index.relation.first].sum {
			return nil, malformed("the indexes of a relation disagree")
		}
	}
	return holdings, nil
}

func (v *validator) newTallies() []indexTally {
	var weights [MaxWidth + 1]uint64 // by column; the last is the line word's
	for i := range weights {
		weights[i] = rand.Uint64() | 1
	}
	tallies := make([]indexTally, len(v.indexes))
	for number, index := range v.indexes {
		relation := index.relation
		tally := indexTally{relation: relation, column: index.column, keyWeight: weights[index.column]}
		for position := 1; position < relation.Width; position++ {
			tally.weights[position-1] = weights[relation.Column(index.column, position)]
		}
		tally.weights[relation.Width-1] = weights[MaxWidth]
		tallies[number] = tally
	}
	return tallies
}

// boundary returns where the i-th of n stretches of about equal size starts, which is at a record or at the end.
func (v *validator) boundary(i, n int) int {
	if i == 0 {
		return int(Unit)
	}
	at, _ := slices.BinarySearch(v.records, ID(uint64(len(v.slab))*uint64(i)/uint64(n)))
	if at == len(v.records) {
		return len(v.slab)
	}
	return int(v.records[at])
}

func (c *rowChecker) addTo(tallies []indexTally, holdings []Holding) {
	for number := range tallies {
		tallies[number].sum += c.indexes[number].sum
	}
	for source, size := range c.sizes {
		c.sources[source].size += size
		c.rows += size
	}
	for place, line := range c.firstLines {
		lines, own := holdings[place.source].FirstLine, int(line-c.sources[place.source].firstLine)
		if first, known := lines[place.relation]; !known || own < first {
			lines[place.relation] = own
		}
	}
}

func (c *rowChecker) check(at, end int) error {
	for stepped := at; at < end; {
		id, directory := ID(at), c.directory(ID(at))
		at += headerWords + len(directory) + nameWords(int(c.slab[id+1]&0xffff))
		for _, entry := range directory {
			size := int(entry & 0xffff)
			if size == longSection {
				size = int(c.slab[at])
				at++
			}
			if err := c.checkSection(&c.indexes[entry>>16], id, c.slab[at:at+size]); err != nil {
				return err
			}
			at += size
		}
		if at-stepped > 8*recordsPerStep {
			stepped = at
			parallel.Yield()
		}
	}
	return nil
}

func (c *rowChecker) checkSection(index *indexTally, key ID, rows []ID) error {
	last := index.relation.Width - 1
	var previous []ID
	for count := 1; len(rows) > 0; count++ {
		row := rows[:last+1]
		hash := uint64(key)*index.keyWeight + uint64(row[last])*index.weights[last]
		for i, id := range row[:last] {
			if int(id/64) >= len(c.isRecord) || c.isRecord[id/64]>>(id%64)&1 == 0 {
				return malformed("a fact holds what is not a name")
			}
			hash += uint64(id) * index.weights[i]
		}
		if word := row[last]; len(c.sources) == 0 || word&timedBit != 0 && int(word&^timedBit) >= len(c.timed) {
			return malformed("a fact has no source or no time")
		}
		if previous != nil && !c.inOrder(previous, row) {
			return malformed("facts are out of order")
		}
		if index.column == 0 {
			c.count(index, c.lineOf(row))
		}
		if count%recordsPerStep == 0 {
			parallel.Yield()
		}
		high, low := bits.Mul64(hash, hash>>32|hash<<32)
		index.sum += high ^ low
		previous, rows = row, rows[last+1:]
	}
	return nil
}

func (c *rowChecker) lineOf(row []ID) uint32 {
	line, _ := c.timed.decode(row[len(row)-1])
	return line
}

// inOrder reports whether rows ascend by their names. The rows of one fact ascend by source.
func (c *rowChecker) inOrder(first, second []ID) bool {
	last := len(first) - 1
	order := slices.Compare(first[:last], second[:last])
	return order < 0 || order == 0 && c.sourceOf(c.lineOf(first)) < c.sourceOf(c.lineOf(second))
}

// count adds a statement to the totals of its source.
func (c *rowChecker) count(index *indexTally, line uint32) {
	if line < index.from || line >= index.to {
		index.source = c.sourceOf(line)
		index.from, index.to, index.firstLine = c.sources[index.source].firstLine, timedBit, timedBit
		if index.source+1 < len(c.sources) {
			index.to = c.sources[index.source+1].firstLine
		}
	}
	if line < index.firstLine {
		place := holdingKey{index.source, index.relation}
		if first, known := c.firstLines[place]; known && first < line {
			line = first
		}
		c.firstLines[place], index.firstLine = line, line
	}
	c.sizes[index.source]++
}
