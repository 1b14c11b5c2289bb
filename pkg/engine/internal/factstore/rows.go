package factstore

import (
	"slices"
	"sort"
)

// Range is the facts that have Key in one column and then Prefix, in that index's order.
type Range struct {
	Relation *Relation
	Column   int
	Key      ID
	Prefix   []ID
}

func (r *Range) index() Index { return r.Relation.Index(r.Column) }

// Rows returns a range's rows, sorted by name. A row has Relation.Width words: the columns after
// the key, then a word for Holds. A fact that several sources state may have several rows.
// The rows are valid until a Release of an earlier Mark.
func (v *View) Rows(r *Range) []ID { return v.Layer(r, v.BaseRows(r)) }

// Edges is a fast path of Rows for all of a key's facts in a binary relation. It is the inner loop of a walk.
func (v *View) Edges(relation *Relation, column int, key ID) []ID {
	index := relation.Index(column)
	if int(key) >= len(v.slab) || v.layered && v.mayBePatched(key, index) {
		return v.Rows(&Range{Relation: relation, Column: column, Key: key})
	}
	return v.base.section(key, index)
}

func (v *View) mayBePatched(key ID, index Index) bool {
	o := v.store.overlay
	return v.filter&filterBit(key) != 0 || o != nil && o.near(key, index) != nil
}

// BaseRows returns a range's rows without the overlay or request facts. It is cheap, so it also serves to estimate size.
func (v *View) BaseRows(r *Range) []ID {
	if int(r.Key) >= len(v.slab) {
		return nil
	}
	rows := v.base.section(r.Key, r.index())
	for position, value := range r.Prefix {
		rows = narrow(rows, r.Relation.Width, position, value)
	}
	return rows
}

// Layer merges the overlay and the request facts into the rows that BaseRows returned.
func (v *View) Layer(r *Range, rows []ID) []ID {
	if !v.layered {
		return rows
	}
	return v.layer(r, rows)
}

func (v *View) layer(r *Range, rows []ID) []ID {
	if o := v.store.overlay; o != nil {
		if near := o.near(r.Key, r.index()); near != nil {
			rows = v.merge(rows, v.within(near, r))
		}
	}
	if v.filter&filterBit(r.Key) != 0 {
		rows = v.merge(rows, v.within(v.patches, r))
	}
	return rows
}

// Holds reports whether the row that ends in word has not expired.
func (v *View) Holds(word ID) bool {
	return word&timedBit == 0 || v.base.timed[word&^timedBit].until.after(v.now)
}

// Mark and Release bracket calls of Rows and Keys, to reuse the memory of merged rows.
func (v *View) Mark() int { return len(v.scratch) }

// Release ends the life of the rows returned since the mark.
func (v *View) Release(mark int) { v.scratch = v.scratch[:mark] }

// within cuts sorted patches down to those in the range.
func (v *View) within(patches []patch, r *Range) []patch {
	section := sectionOf(r.Key, r.index())
	patches = patches[firstFrom(patches, section):]
	if len(patches) == 0 || sectionOf(patches[0].key, patches[0].index) != section {
		return nil
	}
	patches = patches[:firstFrom(patches, section+1)]
	if len(r.Prefix) == 0 {
		return patches
	}
	order := func(p patch) (order int) {
		for position := 0; order == 0 && position < len(r.Prefix); position++ {
			order = v.Compare(p.at(position+1), r.Prefix[position])
		}
		return order
	}
	patches = patches[sort.Search(len(patches), func(i int) bool { return order(patches[i]) >= 0 }):]
	return patches[:sort.Search(len(patches), func(i int) bool { return order(patches[i]) > 0 })]
}

// merge lays patches over rows of the same range.
func (v *View) merge(rows []ID, patches []patch) []ID {
	if len(patches) == 0 {
		return rows
	}
	start, width := len(v.scratch), len(patches[0].entry.args)
	for _, p := range patches {
		for ; len(rows) > 0; rows = rows[width:] {
			order := 0
			for position := 1; order == 0 && position < width; position++ {
				order = v.Compare(rows[position-1], p.at(position))
			}
			if order > 0 {
				break
			} else if order < 0 {
				v.scratch = append(v.scratch, rows[:width]...)
			}
		}
		if p.entry.until.after(v.now) {
			for position := 1; position < width; position++ {
				v.scratch = append(v.scratch, p.at(position))
			}
			v.scratch = append(v.scratch, 0)
		}
	}
	v.scratch = append(v.scratch, rows...)
	return v.scratch[start:]
}

// Keys returns, sorted by name, at least every name in a relation's first column.
// They are valid as long as rows are.
func (v *View) Keys(relation *Relation) []ID {
	var keys []ID
	if int(relation.first) < len(v.base.keys) {
		keys = v.base.keys[relation.first]
	}
	start := len(v.scratch)
	collect := func(p patch) bool {
		if p.index == relation.first {
			v.scratch = append(v.scratch, p.key)
		}
		return true
	}
	if o := v.store.overlay; o != nil && o.mask&v.store.Bit(relation.first) != 0 {
		o.patches(collect)
	}
	for _, p := range v.patches {
		collect(p)
	}
	added := v.scratch[start:]
	if len(added) == 0 {
		return keys
	}
	slices.SortFunc(added, v.Compare)
	start = len(v.scratch)
	for _, key := range slices.Compact(added) {
		at, known := slices.BinarySearchFunc(keys, key, v.Compare)
		v.scratch, keys = append(v.scratch, keys[:at]...), keys[at:]
		if !known {
			v.scratch = append(v.scratch, key)
		}
	}
	v.scratch = append(v.scratch, keys...)
	return v.scratch[start:]
}

// KeysCost is about how many facts Keys must look through.
func (v *View) KeysCost(relation *Relation) int {
	if o := v.store.overlay; o != nil && o.mask&v.store.Bit(relation.first) != 0 {
		return len(v.entries) + o.facts
	}
	return len(v.entries)
}

// MayHold is false only if the relation has no stored or request fact.
func (v *View) MayHold(relation *Relation) bool {
	if int(relation.first) < len(v.base.keys) && len(v.base.keys[relation.first]) > 0 {
		return true // without sorting the written keys
	}
	mark := v.Mark()
	defer v.Release(mark)
	return len(v.Keys(relation)) > 0
}
