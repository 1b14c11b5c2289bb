package factstore

import (
	"iter"
	"slices"
	"sort"
	"strings"

	"github.com/rose-ash/pdp/internal/parallel"
)

// Span is the names that start with Prefix and are not below From.
type Span struct{ Prefix, From string }

func (s Span) has(name string) bool { return name >= s.From && strings.HasPrefix(name, s.Prefix) }

// records returns the base's names in a span.
func (v *View) records(span Span) []ID {
	records, from := v.base.records, max(span.Prefix, span.From)
	records = records[sort.Search(len(records), func(i int) bool { return v.base.name(records[i]) >= from }):]
	return records[:sort.Search(len(records), func(i int) bool { return !strings.HasPrefix(v.base.name(records[i]), span.Prefix) })]
}

// Restrict drops the IDs outside a span, in place, without reading the base's records.
func (v *View) Restrict(ids []ID, span Span) []ID {
	if span == (Span{}) {
		return ids
	}
	var first, width ID
	if records := v.records(span); len(records) > 0 {
		first, width = records[0], records[len(records)-1]-records[0]+1
	}
	kept := 0
	for part := range parallel.Parts(ids, 1) {
		for _, id := range part {
			ids[kept] = id
			if id-first < width || !v.base.has(id) && span.has(v.Name(id)) {
				kept++
			}
		}
	}
	return ids[:kept]
}

// Names lists every name of a span in order, the request's too.
type Names struct {
	view        *View
	base, added []ID
}

// Names starts such a list.
func (v *View) Names(span Span) Names {
	names := Names{view: v, base: v.records(span)}
	for number := range v.store.added.count {
		parallel.YieldEvery(4096, number)
		if span.has(v.store.added.name(number)) {
			names.added = append(names.added, ID(len(v.slab)+number))
		}
	}
	for number, name := range v.names {
		if v.listed[number] && span.has(name) {
			names.added = append(names.added, firstRequestID+ID(number))
		}
	}
	slices.SortFunc(names.added, parallel.Yielding(v.Compare))
	return names
}

// NamesCost is how many names Names must look through.
func (v *View) NamesCost() int { return v.store.added.count + len(v.names) }

// Next returns the next name, or Unit at the end.
func (n *Names) Next() ID {
	const ahead = 8
	if len(n.base) > ahead {
		n.view.Prefetch(n.base[ahead])
	}
	from := &n.base
	if len(n.added) > 0 && (len(n.base) == 0 || n.view.Compare(n.added[0], n.base[0]) < 0) {
		from = &n.added
	}
	if len(*from) == 0 {
		return Unit
	}
	id := (*from)[0]
	*from = (*from)[1:]
	return id
}

// Facts yields each stored fact once that has the given names in the bound columns, a bit for each.
// A non-nil after skips up to and including that fact. The yielded slice is reused.
func (v *View) Facts(relation *Relation, bound uint32, values, after []ID) iter.Seq[[]ID] {
	return func(yield func([]ID) bool) {
		key, narrowing := relation.KeyColumn(bound, 0)
		r, keys := Range{Relation: relation, Column: key}, values[key:key+1]
		if narrowing == 0 {
			r.Column, keys = 0, v.Keys(relation)
		}
		for position := 1; position < narrowing; position++ {
			r.Prefix = append(r.Prefix, values[relation.Column(key, position)])
		}
		if after != nil {
			at, _ := slices.BinarySearchFunc(keys, after[r.Column], v.Compare)
			keys = keys[at:]
		}
		args, mark, seen := make([]ID, relation.Width), v.Mark(), 0
		for _, name := range keys {
			r.Key = name
			rows := v.rowsAfter(&r, after)
			for ; len(rows) > 0; rows = rows[relation.Width:] {
				parallel.YieldEvery(128, seen)
				seen++
				if next := rows[relation.Width:]; len(next) > 0 && slices.Equal(rows[:relation.Width-1], next[:relation.Width-1]) {
					continue
				}
				r.unpack(args, rows)
				if matches(args, bound, values) && !yield(args) {
					return
				}
			}
			v.Release(mark)
		}
	}
}

func (v *View) rowsAfter(r *Range, after []ID) []ID {
	rows, width := v.Rows(r), r.Relation.Width
	if after == nil || after[r.Column] != r.Key {
		return rows
	}
	return rows[width*sort.Search(len(rows)/width, func(i int) bool {
		order := 0
		for position := 1; order == 0 && position < width; position++ {
			order = v.Compare(rows[i*width+position-1], after[r.Relation.Column(r.Column, position)])
		}
		return order > 0
	}):]
}

func (r *Range) unpack(args, row []ID) {
	args[r.Column] = r.Key
	for position := 1; position < len(args); position++ {
		args[r.Relation.Column(r.Column, position)] = row[position-1]
	}
}

func matches(args []ID, bound uint32, values []ID) bool {
	for column, id := range args {
		if bound>>column&1 != 0 && id != values[column] {
			return false
		}
	}
	return true
}
