package server

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel/metric"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/facts/postgres"
	"github.com/rose-ash/pdp/internal/facts/sqlite"
)

func (s *server) joinFleet(ctx context.Context, db *sqlite.DB) error {
	f := &s.config.facts
	database, err := postgres.Open(f.postgres)
	if err != nil {
		return err
	}
	s.onStop(func(context.Context) error { return database.Close() })
	s.member, err = postgres.Join(ctx, postgres.Options{
		Database: database, Holder: s.active, Copy: db, Report: s.grantReporter(), Log: s.log, Poll: f.poll, MaxAge: f.maxAge,
	})
	s.api.Facts.Store = s.member
	return err
}

func (s *server) followFleet(ctx context.Context) error {
	s.background(ctx, "following the database", s.member.Run)
	api.AddStatus(s.api.Status, "postgres", s.member.Status)
	s.api.Warnings = append(s.api.Warnings, s.member.Warnings)
	return errors.Join(
		s.gauge("pdp.postgres.connected", "", "1 while the server follows the fleet's database.", func(o metric.Int64Observer) {
			o.Observe(oneIf(s.member.Status().Connected))
		}),
		s.gauge("pdp.postgres.age", "s", "How long ago the facts were last known to match the database.", func(o metric.Int64Observer) {
			o.Observe(int64(s.member.Status().AgeSeconds))
		}),
		s.counter("pdp.postgres.rewinds", "{rewind}", "Times that the database lost writes which were active on this server.", func(o metric.Int64Observer) {
			o.Observe(s.member.Rewinds())
		}),
	)
}
