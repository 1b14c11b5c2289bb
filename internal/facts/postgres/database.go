// Package postgres lets a fleet, which is a group of pdp servers, share written facts and an audit log in PostgreSQL.
//
// Each server follows a change log that triggers fill, decides from memory, and keeps a copy in its data directory for
// when the database is unreachable. The files in migrations explain how the log is ordered.
package postgres

import (
	"context"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// queryTimeout limits every query except a full load and a migration, so that a connection that has gone silent is abandoned.
const queryTimeout = 30 * time.Second

// describe gives an error on one line: pgx has one for each address that it tried.
func describe(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }

// statement runs one SQL statement at READ COMMITTED. It sends BEGIN, the statement and COMMIT together, so that a server
// that dies cannot leave the transaction open. scan, unless nil, reads the statement's one row.
func statement(ctx context.Context, conn *pgxpool.Conn, scan func(pgx.Row) error, sql string, args ...any) error {
	var batch pgx.Batch
	batch.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
	if queued := batch.Queue(sql, args...); scan != nil {
		queued.QueryRow(scan)
	}
	batch.Queue("COMMIT")
	err := conn.SendBatch(ctx, &batch).Close()
	if err != nil && !conn.Conn().IsClosed() {
		_, _ = conn.Exec(ctx, "ROLLBACK") // if this fails too, the pool drops the connection
	}
	return err
}

// run calls statement on a connection from the pool, with queryTimeout.
func (d *Database) run(ctx context.Context, scan func(pgx.Row) error, sql string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	return d.pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error { return statement(ctx, conn, scan, sql, args...) })
}

func into[T any](target *T) func(pgx.Row) error {
	return func(row pgx.Row) error { return row.Scan(target) }
}
