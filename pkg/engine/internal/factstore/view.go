package factstore

import (
	"cmp"
	"hash/maphash"
	"slices"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/parallel"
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
	listed  []bool // for each of names: a question or a request fact holds it, and no rule merely computed it
	own     int    // how many are listed
	entries []entry
	args    []ID
	patches []patch
	filter  uint64 // a bit for each key in patches, by hash
	mask    uint32 // the bits of every index in patches
	scratch []ID
}

// firstRequestID is past every ID of a store.
const firstRequestID ID = 1 << 31

// Unknown stands for a value that could not be computed. No fact holds it, and no name has its ID.
const Unknown = firstRequestID - 1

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
	v.listed, v.own = v.listed[:0], 0
	v.store, v.base, v.slab, v.nameIDs = nil, nil, nil, nil
	v.names, v.entries, v.args, v.patches = v.names[:0], v.entries[:0], v.args[:0], v.patches[:0]
}

// Intern returns a name's ID, making one for this request if the store has none.
func (v *View) Intern(name string) ID { return v.list(v.InternValue(name)) }

// InternValue is Intern for a value that a rule computes. Names does not list it, so that what a rule
// ranges over does not depend on the order of evaluation.
func (v *View) InternValue(name string) ID { return v.intern(name, maphash.String(seed, name)) }

func (v *View) list(id ID) ID {
	if id >= firstRequestID && !v.listed[id-firstRequestID] {
		v.listed[id-firstRequestID] = true
		v.own++
	}
	return id
}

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
		ids[i] = likely[i]
		if ids[i] == Unit || b.name(ids[i]) != name {
			ids[i] = v.list(v.intern(name, hashes[i]))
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
	v.names, v.listed = append(v.names, name), append(v.listed, false)
	if v.nameIDs == nil && len(v.names) > fewNames {
		v.nameIDs = map[string]ID{}
	}
	for at := len(v.nameIDs); v.nameIDs != nil && at < len(v.names); at++ {
		v.nameIDs[v.names[at]] = firstRequestID + ID(at)
	}
	return firstRequestID + ID(len(v.names)-1)
}

// OwnNames counts the names that Intern has made.
func (v *View) OwnNames() int { return v.own }

// Name returns an ID's text. It shares the store's memory.
func (v *View) Name(id ID) string {
	if id >= firstRequestID {
		return v.names[id-firstRequestID]
	}
	if id == Unknown {
		return datalog.Unknown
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

// BaseSize is an upper bound on the IDs of the base's names.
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
	v.patches = slices.Grow(v.patches, len(v.args)) // one for each column
	for i := range v.entries {
		parallel.YieldEvery(512, i)
		v.patches = appendPatches(v.patches, &v.entries[i])
	}
	compare := parallel.Yielding(v.comparePatches)
	slices.SortFunc(v.patches, compare)
	v.patches = slices.CompactFunc(v.patches, func(a, b patch) bool { return compare(a, b) == 0 })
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
