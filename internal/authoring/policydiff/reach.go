package policydiff

import (
	"cmp"
	"maps"
	"slices"
)

// followEdits finds the regions of permit that cover every changed decision.
func (d *Diff) followEdits(facts []delta) {
	// An edit that no shared rule reads can only act through an edited rule, which is followed whole.
	leadsOn := func(predicate string) bool { return predicate == permit || len(d.program.triggers[predicate]) > 0 }
	facts = slices.DeleteFunc(facts, func(changed delta) bool { return !leadsOn(changed.fact[0]) })
	rules := slices.DeleteFunc(slices.Clone(d.program.edited), func(r *rule) bool { return !leadsOn(r.Head.Predicate) })
	d.chooseEffort(len(facts) + len(rules))
	for _, changed := range facts {
		r := d.newReach(changed.cause)
		r.deliver(source{changed.fact[0], changed.side}, regionOf(changed.fact[1:]))
		r.follow()
	}
	for _, edited := range rules {
		r := d.newReach(edited.edit)
		r.deliver(source{edited.Head.Predicate, edited.side}, r.editedConclusions(edited)...)
		r.follow()
	}
}

// source names the facts of a predicate that one side, their holder, has and the other lacks.
type source struct {
	predicate string
	holder    *side
}

// reach is one edit on its way up through the shared rules.
type reach struct {
	narrower
	cause *Edit
	inbox map[source][]region // what has come to a predicate from below, and is still to be followed
}

func (d *Diff) newReach(cause *Edit) *reach {
	effort := *d.options.effort
	return &reach{narrower: narrower{program: d.program, effort: effort, rows: effort.rows}, cause: cause, inbox: map[source][]region{}}
}

func (r *reach) deliver(to source, regions ...region) {
	if len(regions) > 0 {
		r.inbox[to] = append(r.inbox[to], regions...)
	}
}

// follow takes the predicates from the bottom up.
func (r *reach) follow() {
	for len(r.inbox) > 0 {
		at := slices.MinFunc(slices.Collect(maps.Keys(r.inbox)), r.compare)
		d, regions := at.holder.diff, r.inbox[at]
		delete(r.inbox, at)
		for ; len(regions) > 0 && d.err() == nil; regions = regions[1:] {
			if !r.keepsApart(len(regions)) {
				regions = []region{joined(regions)}
			}
			r.followRegion(at, regions[0])
			d.report()
		}
	}
}

func (r *reach) compare(a, b source) int {
	order := cmp.Or(cmp.Compare(r.rank(a.predicate), r.rank(b.predicate)), cmp.Compare(a.predicate, b.predicate))
	if order == 0 && a.holder.isNew {
		return 1
	}
	return cmp.Or(order, -1)
}

// followRegion tightens a region while it is smallest, spreads it through its predicate's recursion, and hands it on.
func (r *reach) followRegion(first source, start region) {
	// Changes lists permit by subject anyway, so only a listing by something else can save it work.
	if first.predicate != permit || start[subjects].size() > start[resources].size() {
		var differs bool
		if start, differs = r.tighten(first, start); !differs {
			return
		}
	}
	spread := recursion{narrower: &r.narrower, regions: map[source]region{}, tasks: map[source][]*task{}}
	spread.run(first, start)
	for _, at := range spread.sources {
		reached := spread.regions[at]
		r.spent += reached.names()
		if at.predicate == permit {
			at.holder.diff.addDecisions(reached, at.holder, r.cause)
		}
		for _, t := range r.triggers[at.predicate] {
			if t.fires(at.holder) && !r.isRecursive(t) {
				r.deliver(source{t.Head.Predicate, t.side}, r.conclusions(t.rule, t.literal, reached, r.effort.pieces)...)
			}
		}
	}
}

func (d *Diff) addDecisions(reached region, holder *side, cause *Edit) {
	d.regions = append(d.regions, newDecisions(reached, holder, cause))
	for column, isTested := range d.program.tested {
		if isTested && reached[column].has(AnyOther) && !slices.Contains(d.Unlisted, cause) {
			d.Unlisted = append(d.Unlisted, cause)
		}
	}
}
