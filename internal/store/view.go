package store

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sort"
	"strings"
	"time"
)

// View is a store as one request sees it: at one time, with the request's own facts and names.
// It is for one goroutine, and reuses its memory from one Open to the next.
type View struct {
	store   *Store
	base    *base
	slab    []ID
	now     instant
	layered bool // there is an overlay or a request fact

	names   []string // those that the store lacks
	nameIDs map[string]ID
	entries []entry
	args    []ID
	patches []patch
	filter  uint64 // a bit for each key in patches, by hash
	mask    uint32 // the bits of every index in patches
	scratch []ID
}

// firstRequestID is past every ID of a store.
const firstRequestID ID = 1 << 31

// Open starts a request at the given time.
func (v *View) Open(s *Store, now time.Time) {
	v.OpenUntimed(s)
	v.now = instantOf(now)
}

// OpenUntimed starts a request that sees expired facts too.
func (v *View) OpenUntimed(s *Store) {
	v.store, v.base, v.slab, v.now, v.layered = s, s.base, s.base.slab, beginning, s.overlay != nil
	v.filter, v.mask, v.scratch = 0, 0, v.scratch[:0]
}

// Close lets go of the store and of the request's text.
func (v *View) Close() {
	clear(v.names)
	v.store, v.base, v.slab, v.nameIDs = nil, nil, nil, nil
	v.names, v.entries, v.args, v.patches = v.names[:0], v.entries[:0], v.args[:0], v.patches[:0]
}

// Intern returns a name's ID, making one for this request if the store has none.
func (v *View) Intern(name string) ID { return v.intern(name, maphash.String(seed, name)) }

// InternAll is Intern for at most MaxWidth names. It overlaps their cache misses.
func (v *View) InternAll(ids []ID, names []string) {
	var hashes [MaxWidth]uint64
	b := v.base
	for i, name := range names {
		hashes[i] = maphash.String(seed, name)
		prefetch(&b.slots[b.slotOf(hashes[i])])
	}
	var likely [MaxWidth]ID
	for i := range names {
		likely[i] = b.likely(hashes[i])
		v.Prefetch(likely[i])
	}
	for i, name := range names {
		if ids[i] = likely[i]; ids[i] == Unit || b.name(ids[i]) != name {
			ids[i] = v.intern(name, hashes[i])
		}
	}
}

// MaxWidth is the most columns that a relation has.
const MaxWidth = 12

const fewNames = 8

func (v *View) intern(name string, hash uint64) ID {
	if id := v.store.find(name, hash); id != Unit {
		return id
	}
	if v.nameIDs != nil {
		if id, known := v.nameIDs[name]; known {
			return id
		}
	} else if at := slices.Index(v.names, name); at >= 0 {
		return firstRequestID + ID(at)
	}
	v.names = append(v.names, name)
	if v.nameIDs == nil && len(v.names) > fewNames {
		v.nameIDs = map[string]ID{}
	}
	for at := len(v.nameIDs); v.nameIDs != nil && at < len(v.names); at++ {
		v.nameIDs[v.names[at]] = firstRequestID + ID(at)
	}
	return firstRequestID + ID(len(v.names)-1)
}

// OwnNames counts the names that Intern has made.
func (v *View) OwnNames() int { return len(v.names) }

// Name returns an ID's text. It shares the store's memory.
func (v *View) Name(id ID) string {
	if id >= firstRequestID {
		return v.names[id-firstRequestID]
	}
	return v.store.name(id)
}

// Compare orders IDs bytewise by their names.
func (v *View) Compare(a, b ID) int {
	if a == b || int(a) < len(v.slab) && int(b) < len(v.slab) {
		return cmp.Compare(a, b)
	}
	return strings.Compare(v.Name(a), v.Name(b))
}

// BaseSize is past the ID of every name of the base.
func (v *View) BaseSize() int { return len(v.slab) }

// Assume adds a request fact. Call Seal after the last one.
func (v *View) Assume(relation *Relation, args []string) {
	start := len(v.args)
	v.args = slices.Grow(v.args, relation.Width)[:start+relation.Width]
	v.args[start] = Unit
	v.InternAll(v.args[start:], args)
	v.entries = append(v.entries, entry{relation: relation, args: v.args[start:], until: never})
}

// Seal indexes the request facts.
func (v *View) Seal() {
	for i := range v.entries {
		v.patches = appendPatches(v.patches, &v.entries[i])
	}
	slices.SortFunc(v.patches, v.comparePatches)
	v.patches = slices.CompactFunc(v.patches, func(a, b patch) bool { return v.comparePatches(a, b) == 0 })
	for _, p := range v.patches {
		v.filter |= filterBit(p.key)
		v.mask |= v.store.Bit(p.index)
		v.layered = true
	}
}

func filterBit(key ID) uint64 { return 1 << (uint32(key) * 0x9e3779b1 >> 26) }

// Mask has AnyName set, and the bit of every index that the name is a key of.
func (v *View) Mask(id ID) uint32 {
	if v.layered || int(id) >= len(v.slab) {
		return v.layeredMask(id)
	}
	return uint32(v.slab[id])
}

func (v *View) layeredMask(id ID) uint32 {
	mask := AnyName
	if int(id) < len(v.slab) {
		mask = uint32(v.slab[id])
	}
	if v.filter&filterBit(id) != 0 {
		mask |= v.mask
	}
	if o := v.store.overlay; o != nil && o.near(id, anyIndex) != nil {
		mask |= o.mask
	}
	return mask
}

// Prefetch starts loading a name's record, so that its cache miss overlaps other work.
func (v *View) Prefetch(id ID) {
	if int(id) < len(v.slab) {
		prefetch(&v.slab[id])
	}
}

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

// Edges is Rows for all of a key's facts in a binary relation, which is the inner loop of a walk.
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

// BaseRows is the first half of Rows. It takes logarithmic time, and tells about how many there are.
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

// Layer is the second half of Rows.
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
	mark := v.Mark()
	defer v.Release(mark)
	return len(v.Keys(relation)) > 0
}
