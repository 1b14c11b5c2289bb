package server

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/metric"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/factdb"
	"github.com/rose-ash/pdp/internal/fleet"
	"github.com/rose-ash/pdp/internal/written"
)

func (f *factsPart) join(ctx context.Context, s *server, db *factdb.DB, report written.Reporter) error {
	database, err := fleet.Open(f.postgres)
	if err != nil {
		return err
	}
	s.onStop(func(context.Context) error { return database.Close() })
	f.member, err = fleet.Join(ctx, fleet.Options{
		Database: database, Holder: &s.current.Holder, Copy: db, Report: report, Log: s.log, Poll: f.poll, MaxAge: f.maxAge,
	})
	f.store = f.member
	return err
}

func (f *factsPart) follow(ctx context.Context, s *server) error {
	s.background(ctx, "following the database", func(ctx context.Context) error {
		f.member.Run(ctx)
		return nil
	})
	api.AddStatus(s.api, "postgres", f.member.Status)
	if s.audit().wanted() {
		if err := s.audit().ship(ctx, s, f.member.Database); err != nil {
			return err
		}
	}
	return errors.Join(
		s.gauge("pdp.postgres.connected", "", "1 while the server follows the fleet's database.", func(o metric.Int64Observer) {
			o.Observe(oneIf(f.member.Status().Connected))
		}),
		s.gauge("pdp.postgres.age", "s", "How long ago the facts were last known to be the database's.", func(o metric.Int64Observer) {
			o.Observe(int64(f.member.Status().AgeSeconds))
		}),
	)
}
