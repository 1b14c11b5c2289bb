package server

import (
	"context"
	"slices"

	"github.com/spf13/pflag"
	"go.opentelemetry.io/otel/metric"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/live"
)

func init() { register(stageRecords, func() part { return &layersPart{} }) }

// layersPart keeps the overlay small, and reports the stored facts that the rules have no place for.
type layersPart struct {
	reported []live.OrphanGroup
}

func (*layersPart) addFlags(*pflag.FlagSet) {}

func (l *layersPart) start(ctx context.Context, s *server) error {
	s.current.Observe(func(_, next *live.State) { l.report(s, next.OrphanGroups()) })
	api.AddStatus(s.api, "orphans", func() []live.OrphanGroup { return s.current.State().OrphanGroups() })
	s.background(ctx, "folding", func(ctx context.Context) error {
		s.current.KeepFolded(ctx, func(err error) { s.log.Error("folding the overlay failed; its facts stay in force", "error", err) })
		return nil
	})
	return s.gauge("pdp.facts.orphaned", "{fact}", "Stored facts that the rules have no place for.", func(o metric.Int64Observer) {
		total := 0
		for _, group := range s.current.State().OrphanGroups() {
			total += group.Facts
		}
		o.Observe(int64(total))
	})
}

// report logs a group when it appears, and not each time that it grows.
func (l *layersPart) report(s *server, groups []live.OrphanGroup) {
	for _, group := range groups {
		same := func(g live.OrphanGroup) bool {
			return g.Source == group.Source && g.Predicate == group.Predicate && g.Restricts == group.Restricts
		}
		log := s.log.With("source", group.Source, "facts", group.Facts, "example", group.Example, "cause", group.Cause)
		switch {
		case slices.ContainsFunc(l.reported, same):
		case group.Restricts:
			log.Error("stored facts that restrict access are orphaned, so every check is denied; delete them, or mend the rules")
		default:
			log.Warn("stored facts are orphaned: they are kept, and hold again once the rules have a place for them")
		}
	}
	if len(groups) == 0 && len(l.reported) > 0 {
		s.log.Info("no stored fact is orphaned any more")
	}
	l.reported = groups
}
