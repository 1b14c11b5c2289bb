package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/pkg/engine"
)

// writeTimeout is shorter than callers' own timeouts, so that they learn the outcome of a write.
const writeTimeout = 20 * time.Second

// SQLSTATE codes.
const (
	uniqueViolation  = "23505"
	deadlockDetected = "40P01"
	// unpublishedColumn is how PostgreSQL 18 refuses to change a published table that has a generated column.
	unpublishedColumn = "42P10"
)

// updateRow is an update as pdp.write takes it.
type updateRow struct {
	Index int         `json:"index"`
	Op    live.Op     `json:"op"`
	Fact  engine.Fact `json:"fact"`
	Until time.Time   `json:"until,omitzero"`
}

// Write implements facts.Store. The facts become active through the change log, as other servers' writes do.
func (m *Member) Write(ctx context.Context, write facts.Write) (facts.Receipt, error) {
	receipt, err := m.write(ctx, write)
	if refusal, refused := errors.AsType[*pgconn.PgError](err); !refused || refusal.Code != unpublishedColumn {
		return receipt, err
	}
	if failure := m.Database.run(ctx, nil, "SELECT pdp.allow_publishing()"); failure != nil {
		return receipt, fmt.Errorf("%w; pdp.allow_publishing() failed: %s", err, describe(failure))
	}
	return m.write(ctx, write)
}

func (m *Member) write(ctx context.Context, write facts.Write) (facts.Receipt, error) {
	if isConditional(write) {
		return m.writeConditionally(ctx, write)
	}
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	began := time.Now()
	updates, err := m.Holder.State().Vet(write.Updates, began)
	if err != nil {
		return facts.Receipt{}, err
	}
	token, err := m.commit(ctx, "SELECT pdp.write($1, $2, $3)", rowsOf(updates), write.Actor, write.Reason)
	if err != nil {
		return facts.Receipt{}, refusedCreate(err, updates)
	}
	if err := m.awaitSync(ctx, token, began); err != nil {
		return facts.Receipt{}, fmt.Errorf("the write is stored, but %w", err)
	}
	return facts.Receipt{Revision: m.Holder.Policy().Revision, Token: token.String()}, nil
}

// CatchUp implements facts.Store.
func (m *Member) CatchUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	began := time.Now()
	token, err := m.readToken(ctx, m.Database.pool)
	if err == nil {
		err = m.awaitSync(ctx, token, began)
	}
	if err != nil {
		return fmt.Errorf("%w; nothing was written: %s", facts.ErrUnavailable, describe(err))
	}
	return nil
}

// PutDocument implements facts.Store.
func (m *Member) PutDocument(ctx context.Context, name, body string) (facts.Token, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if body == "" {
		return m.commit(ctx, "DELETE FROM pdp.documents WHERE name = $1", name)
	}
	return m.commit(ctx, "INSERT INTO pdp.documents VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET body = excluded.body", name, body)
}

// commit runs a statement and gives a token for it. Its error says whether anything was written.
func (m *Member) commit(ctx context.Context, sql string, args ...any) (facts.Token, error) {
	unavailable := func(outcome string, cause error) (facts.Token, error) {
		return facts.Token{}, fmt.Errorf("%w; %s: %w", facts.ErrUnavailable, outcome, oneLine{cause})
	}
	conn, err := m.Database.pool.Acquire(ctx)
	if err != nil {
		return unavailable("nothing was written", err)
	}
	defer conn.Release()
	if _, err := m.readToken(ctx, conn); err != nil {
		return unavailable("nothing was written", err)
	}
	for tries := 1; ; tries++ {
		err = statement(ctx, conn, nil, sql, args...)
		refusal, refused := errors.AsType[*pgconn.PgError](err)
		switch {
		case refused && refusal.Code == deadlockDetected && tries < 3: // with an application's transaction
			continue
		case refused && refusal.SeverityUnlocalized == "ERROR":
			return unavailable("nothing was written", err)
		case err != nil:
			return unavailable("it may or may not have been written", err)
		}
		token, err := m.readToken(ctx, conn)
		if err != nil {
			return unavailable("it was written, but may not be active on this server yet", err)
		}
		return token, nil
	}
}

// readToken returns the database's latest token. It fails if this is not the database that the server follows.
func (m *Member) readToken(ctx context.Context, q querier) (facts.Token, error) {
	var text string
	var version int
	if err := q.QueryRow(ctx, "SELECT pdp.token(), max(version) FROM pdp.migrations").Scan(&text, &version); err != nil {
		return facts.Token{}, err
	}
	token, err := facts.ParseToken(text)
	if err == nil && token.Store != m.position().Store {
		err = errors.New("the database is that of another fleet")
	}
	return token, errors.Join(err, refuseNewer(version))
}

// oneLine wraps an error so that its message is a single line.
type oneLine struct{ error }

func (e oneLine) Error() string { return describe(e.error) }
func (e oneLine) Unwrap() error { return e.error }
