package factstore

import (
	"math/bits"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
)

// Extract copies the statements of the wanted sources back into batches, for another Build.
// That costs far less than parsing them again, and the names come out sorted.
func (s *Store) Extract(wanted func(source string) bool) map[string][]*Batch {
	names := &nameList{sorted: true}
	bySource := make([]*Batch, len(s.base.sources))
	batches := map[string][]*Batch{}
	for i, source := range s.base.sources {
		if source.size > 0 && wanted(source.name) {
			bySource[i] = &Batch{byKey: map[tableKey]*Table{}, names: names}
			batches[source.name] = []*Batch{bySource[i]}
		}
	}
	var view View
	view.OpenUntimed(s)
	if len(batches) > 0 {
		used := make(idSet, len(s.base.slab)/64+1)
		for _, relation := range s.catalog.all {
			if int(relation.first) < len(s.base.keys) {
				view.extractRelation(relation, bySource, used)
			}
		}
		s.base.renumber(bySource, used, names)
	}
	view.extractOverlay(wanted, batches)
	return batches
}

// idSet has a bit for each ID of the base.
type idSet []uint64

func (v *View) extractRelation(relation *Relation, bySource []*Batch, used idSet) {
	tables := make([]*Table, len(bySource))
	width := relation.Width
	keys := v.base.keys[relation.first]
	for i, key := range keys {
		parallel.YieldEvery(256, i)
		v.Prefetch(keys[min(i+8, len(keys)-1)])
		overlaid := v.store.overlay != nil && v.store.overlay.near(key, relation.first) != nil
		for rows := v.base.section(key, relation.first); len(rows) > 0; rows = rows[width:] {
			line, until := v.base.timed.decode(rows[width-1])
			number := v.base.sourceOf(line)
			batch, from := bySource[number], &v.base.sources[number]
			if batch == nil || overlaid && v.overlaid(&Range{relation, 0, key, rows[:width-1]}) != nil {
				continue
			}
			line -= from.firstLine
			if tables[number] == nil {
				tables[number] = batch.Table([]byte(relation.Name), relation.Arity)
				tables[number].Pos = diag.Pos{File: from.name, Line: int(line), Column: 1}
			}
			table := tables[number]
			table.Pos.Line = min(table.Pos.Line, int(line))
			table.rows = append(append(parallel.Room(table.rows, width+1), key), rows[:width-1]...)
			for _, id := range table.rows[len(table.rows)-width:] {
				used[id/64] |= 1 << (id % 64)
			}
			batch.endRow(table, line, until)
		}
	}
}

// renumber fills names with those used, and turns the batches' IDs into numbers in it.
func (b *base) renumber(batches []*Batch, used idSet, names *nameList) {
	used[0] |= 1 // Unit is number 0
	before, count := make([]uint32, len(used)), 0
	for i, word := range used {
		before[i], count = uint32(count), count+bits.OnesCount64(word)
	}
	names.ends = make([]uint32, 1, count)
	for i, id := range b.records {
		parallel.YieldEvery(256, i)
		if used[id/64]>>(id%64)&1 != 0 {
			names.add(b.name(id))
		}
	}
	for _, batch := range batches {
		if batch == nil {
			continue
		}
		for _, table := range batch.Tables {
			width := max(table.Arity, 1)
			for row, rows := 0, table.rows; len(rows) > 0; row, rows = row+1, rows[width+1:] {
				parallel.YieldEvery(256, row)
				for i, id := range rows[:width] {
					rows[i] = ID(before[id/64]) + ID(bits.OnesCount64(used[id/64]&(1<<(id%64)-1)))
				}
			}
		}
	}
}

func (v *View) extractOverlay(wanted func(source string) bool, batches map[string][]*Batch) {
	changed := map[string]*Batch{}
	var args []string
	for p := range v.store.overlay.patches {
		parallel.Yield()
		relation := p.entry.relation
		args = args[:0]
		for _, id := range p.entry.args[:relation.Arity] {
			args = append(args, v.Name(id))
		}
		for _, origin := range p.entry.origins {
			if !wanted(origin.Source) {
				continue
			}
			batch := changed[origin.Source]
			if batch == nil {
				batch = NewBatch()
				changed[origin.Source], batches[origin.Source] = batch, append(batches[origin.Source], batch)
			}
			table := batch.Table([]byte(relation.Name), relation.Arity)
			if table.Pos.File == "" {
				table.Pos = diag.Pos{File: origin.Source, Line: origin.Line}
			}
			Add(batch, table, args, origin.Line, origin.Until)
		}
	}
}
