package server

import (
	"context"
	"slices"

	"go.opentelemetry.io/otel/metric"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/policy/live"
)

// startCompacting compacts recent changes into the snapshot in the background. It also reports orphans, which are stored
// facts that no longer fit the rules.
func (s *server) startCompacting(ctx context.Context) error {
	var reported []live.OrphanGroup
	s.active.Observe(func(_, next *live.State) {
		groups := next.OrphanGroups()
		s.logOrphans(reported, groups)
		reported = groups
	})
	api.AddStatus(s.api.Status, "orphans", func() []live.OrphanGroup { return s.active.State().OrphanGroups() })
	s.background(ctx, "compacting", func(ctx context.Context) {
		s.active.KeepCompacted(ctx, s.allowance.AwaitRoomForSnapshot, func(err error) { s.log.Error("compacting the overlay failed; its facts stay active", "error", err) })
	})
	return s.gauge("pdp.facts.orphaned", "{fact}", "Stored facts that do not fit the rules.", func(o metric.Int64Observer) {
		total := 0
		for _, group := range s.active.State().OrphanGroups() {
			total += group.Facts
		}
		o.Observe(int64(total))
	})
}

// logOrphans logs a group when it appears, and not each time that it grows.
func (s *server) logOrphans(reported, groups []live.OrphanGroup) {
	for _, group := range groups {
		same := func(g live.OrphanGroup) bool {
			return g.Source == group.Source && g.Predicate == group.Predicate && g.Restricts == group.Restricts
		}
		log := s.log.With("source", group.Source, "facts", group.Facts, "example", group.Example, "cause", group.Cause)
		switch {
		case slices.ContainsFunc(reported, same):
		case group.Restricts:
			log.Error("stored facts that restrict access are orphaned, so every check is denied; delete them, or fix the rules")
		default:
			log.Warn("stored facts are orphaned: they are kept, and apply again once they fit the rules")
		}
	}
	if len(groups) == 0 && len(reported) > 0 {
		s.log.Info("no stored fact is orphaned any more")
	}
}
