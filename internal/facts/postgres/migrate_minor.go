package postgres

import (
	"context"
	"fmt"
	"io/fs"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rose-ash/pdp/internal/parallel"
)

// A minor migration is one that servers which do not know it can work with, so a rolling update may run it. It stays out
// of pdp.migrations, where an older server would refuse it. The function pdp.minor_version counts them. Unlike a row,
// a function is copied with the schema that it describes, and logical replication never sends it.
var minorMigrations, _ = fs.Glob(migrationFiles, "migrations/minor/*.sql") // the pattern is well formed

func minorVersion(ctx context.Context, q querier) (version int, err error) {
	var exists bool
	err = q.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_catalog.pg_proc
		WHERE proname = 'minor_version' AND pronamespace = 'pdp'::regnamespace)`).Scan(&exists)
	if err == nil && exists {
		err = q.QueryRow(ctx, "SELECT pdp.minor_version()").Scan(&version)
	}
	return version, err
}

// applyMinor runs the next minor migration, if there is one. The caller holds migrationLock.
func applyMinor(ctx context.Context, tx pgx.Tx) (more bool, err error) {
	version, err := minorVersion(ctx, tx)
	if err != nil || version >= len(minorMigrations) {
		return false, err
	}
	text, err := migrationFiles.ReadFile(minorMigrations[version])
	if err == nil {
		_, err = tx.Exec(ctx, fmt.Sprintf("%s; CREATE OR REPLACE FUNCTION pdp.minor_version() RETURNS integer LANGUAGE sql STABLE AS 'SELECT %d'", text, version+1))
	}
	if err != nil {
		return false, fmt.Errorf("migrating to schema version %d.%d: %w", len(migrations), version+1, err)
	}
	return version+1 < len(minorMigrations), nil
}

// migrateMinor runs the pending minor migrations, and reports whether there were any. An application's queries would
// queue behind a migration that waits for a lock, so it gives up quickly.
func (d *Database) migrateMinor(ctx context.Context) (pending bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout) // one of them indexes all the facts
	defer cancel()
	version, err := minorVersion(ctx, d.pool)
	pending = version < len(minorMigrations)
	for more := pending; more && err == nil; {
		err = pgx.BeginTxFunc(ctx, d.pool, readCommitted, func(tx pgx.Tx) (err error) {
			if _, err = tx.Exec(ctx, "SET LOCAL lock_timeout = '200ms';"+migrationLock); err == nil {
				more, err = applyMinor(ctx, tx)
			}
			return err
		})
	}
	return pending, err
}

// migrateMinor reports whether it has changed the schema. A failure only shows in the status, since the server can
// follow and write without the minor migrations.
func (m *Member) migrateMinor(ctx context.Context) bool {
	pending, err := m.Database.migrateMinor(ctx)
	switch {
	case ctx.Err() != nil:
	case err != nil:
		if m.migrationFailure.Swap(new(describe(err))) == nil {
			m.Log.Warn("the database's schema is not up to date yet; this needs the role that owns it, and a moment with no long transaction on its tables",
				"error", describe(err))
		}
	case m.migrationFailure.Swap(nil) != nil:
		m.Log.Info("the database's schema is up to date")
	}
	return pending && err == nil
}

// keepMigrated retries a failed migration. It goes on afterwards, as a restore can bring back an older schema.
func (m *Member) keepMigrated(ctx context.Context) {
	backoff := parallel.Backoff{First: time.Second, Longest: 2 * upkeepInterval}
	for {
		pause := parallel.Jitter(time.Hour)
		if m.migrationFailure.Load() != nil || m.failure.Load() != nil {
			pause = backoff.Next()
		}
		if !parallel.Sleep(ctx, pause) {
			return
		}
		if m.failure.Load() == nil {
			m.migrateMinor(ctx)
		}
	}
}
