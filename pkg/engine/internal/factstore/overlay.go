package factstore

import (
	"cmp"
	"slices"
	"sort"
	"unsafe"

	"github.com/rose-ash/pdp/internal/parallel"
)

// entry is the changed state of one fact. It hides the rows that lower layers have for that fact.
type entry struct {
	relation *Relation
	args     []ID
	origins  []Origin // empty when the fact is no longer stated
	until    instant  // the latest of theirs
}

// patch files an entry under one of its columns. Patches sort by key, index and then names.
type patch struct {
	key    ID
	index  Index
	column uint8
	entry  *entry
}

// at returns the fact's column at a position in the index's order.
func (p patch) at(position int) ID {
	return p.entry.args[p.entry.relation.Column(int(p.column), position)]
}

func appendPatches(patches []patch, e *entry) []patch {
	for column, key := range e.args {
		patches = append(patches, patch{key, e.relation.Index(column), uint8(column), e})
	}
	return patches
}

func sectionOf(key ID, index Index) uint64 { return uint64(key)<<16 | uint64(index) }

// firstFrom returns where the patches of a section, or of later ones, begin.
func firstFrom(patches []patch, section uint64) int {
	return sort.Search(len(patches), func(i int) bool { return sectionOf(patches[i].key, patches[i].index) >= section })
}

func (v *View) comparePatches(a, b patch) int {
	order := cmp.Compare(sectionOf(a.key, a.index), sectionOf(b.key, b.index))
	for position := 1; order == 0 && position < len(a.entry.args); position++ {
		order = v.Compare(a.at(position), b.at(position))
	}
	return order
}

const shards = 256

// overlay is sharded by key, so that a change copies only the shards that it touches.
type overlay struct {
	shards [shards]*shard
	facts  int
	mask   uint32 // the bits of every index that has a patch
	timed  bool
}

type shard struct {
	filter  [32]uint64 // by hash, a bit for each key with each of its indexes and with anyIndex
	patches []patch
}

// anyIndex is no relation's.
const anyIndex Index = MaxColumns

// scatter picks a key's shard, and its bit for an index in that shard's filter.
func scatter(key ID, index Index) (shard, bit uint32) {
	hash := uint32(key) * 0x9e3779b1
	return hash >> 24, (hash>>13 + uint32(index)*197) % 2048
}

// near returns the patches of the shard for a key and index. It usually returns nil if none of them matches.
func (o *overlay) near(key ID, index Index) []patch {
	number, bit := scatter(key, index)
	if s := o.shards[number]; s != nil && s.filter[bit/64]>>(bit%64)&1 != 0 {
		return s.patches
	}
	return nil
}

// Change states or withdraws one source's statement of a fact.
type Change struct {
	Relation *Relation
	Args     []string
	Origin   Origin
	Withdraw bool
}

// Apply returns a store with the changes made, in order.
// sources orders the statements of one fact, as the inputs of Build do.
func (s *Store) Apply(changes []Change, sources []string) *Store {
	next := *s
	next.overlay = &overlay{}
	if s.overlay != nil {
		*next.overlay = *s.overlay
	}
	names := namer{store: &next}
	var view View
	view.OpenUntimed(&next)
	type factKey struct {
		relation *Relation
		args     string
	}
	changed := make(map[factKey]*entry, len(changes))
	var entries []*entry
	before := map[*entry][]Origin{}
	for number, change := range changes {
		parallel.YieldEvery(8, number)
		args := make([]ID, change.Relation.Width)
		for i, name := range change.Args {
			args[i] = names.intern(name)
		}
		key := factKey{change.Relation, unsafe.String((*byte)(unsafe.Pointer(&args[0])), 4*len(args))}
		e := changed[key]
		if e == nil {
			e = &entry{relation: change.Relation, args: args, origins: view.Origins(nil, change.Relation, args)}
			changed[key], entries, before[e] = e, append(entries, e), slices.Clone(e.origins)
		}
		next.statements += e.change(change)
		slices.SortFunc(e.origins, func(a, b Origin) int { return slices.Index(sources, a.Source) - slices.Index(sources, b.Source) })
		next.overlay.timed = next.overlay.timed || !change.Origin.Until.IsZero()
	}
	var patches []patch
	for _, e := range entries {
		if !slices.Equal(e.origins, before[e]) { // a file that is read again restates most of its facts
			patches = appendPatches(patches, e)
		}
	}
	if len(patches) == 0 {
		next.overlay = s.overlay
	} else {
		next.overlay.insert(&view, patches)
	}
	return &next
}

// change returns by how many statements the entry grew.
func (e *entry) change(change Change) int {
	before := len(e.origins)
	origin := change.Origin
	origin.Until = expiry(origin.Until).until()
	switch at := slices.IndexFunc(e.origins, func(o Origin) bool { return o.Source == origin.Source }); {
	case at >= 0 && change.Withdraw:
		e.origins = slices.Delete(e.origins, at, at+1)
	case at >= 0:
		e.origins[at] = origin
	case !change.Withdraw:
		e.origins = append(e.origins, origin)
	}
	e.until = beginning
	for _, o := range e.origins {
		if until := expiry(o.Until); until.after(e.until) {
			e.until = until
		}
	}
	return len(e.origins) - before
}

func (o *overlay) insert(view *View, patches []patch) {
	shardOf := func(p patch) uint32 { number, _ := scatter(p.key, anyIndex); return number }
	slices.SortFunc(patches, parallel.Yielding(func(a, b patch) int {
		if order := cmp.Compare(shardOf(a), shardOf(b)); order != 0 {
			return order
		}
		return view.comparePatches(a, b)
	}))
	for len(patches) > 0 {
		number := shardOf(patches[0])
		count := 1
		for count < len(patches) && shardOf(patches[count]) == number {
			count++
		}
		o.shards[number] = o.merged(view, cmp.Or(o.shards[number], &shard{}), patches[:count])
		patches = patches[count:]
	}
}

func (o *overlay) merged(view *View, old *shard, patches []patch) *shard {
	next := &shard{filter: old.filter, patches: make([]patch, 0, len(old.patches)+len(patches))}
	rest := old.patches
	for i, p := range patches {
		parallel.YieldEvery(8, i)
		at, replaces := slices.BinarySearchFunc(rest, p, view.comparePatches)
		next.patches = append(append(next.patches, rest[:at]...), p)
		rest = rest[at:]
		if replaces {
			rest = rest[1:]
		} else if p.column == 0 {
			o.facts++
		}
		for _, index := range [...]Index{p.index, anyIndex} {
			_, bit := scatter(p.key, index)
			next.filter[bit/64] |= 1 << (bit % 64)
		}
		o.mask |= view.store.Bit(p.index)
	}
	next.patches = append(next.patches, rest...)
	return next
}

// patches yields each changed fact once, under its first column, in no useful order.
func (o *overlay) patches(yield func(patch) bool) {
	if o == nil {
		return
	}
	for _, s := range o.shards {
		if s == nil {
			continue
		}
		for _, p := range s.patches {
			if p.column == 0 && !yield(p) {
				return
			}
		}
	}
}
