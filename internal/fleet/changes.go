package fleet

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/rose-ash/pdp/internal/factdb"
	"github.com/rose-ash/pdp/internal/live"
	"github.com/rose-ash/pdp/internal/written"
)

const (
	// maxChanges is the most that go through the overlay at once. Beyond it a whole load is cheaper.
	maxChanges  = 50_000
	loadTimeout = 15 * time.Minute
)

// errGap says that the log cannot bring a position up to date: it was pruned, the database was
// restored to an earlier state, or too much has changed.
var errGap = errors.New("the change log has a gap")

// commit is one transaction of the change log.
type commit struct {
	version int64
	id      string
	time    time.Time
	cause   written.Cause
	changes []live.Change

	changedDocuments bool
}

// One statement sees one moment. Its first row is the commit that the server already has.
const logQuery = `SELECT c.version, c.id::text, c.time, c.actor, c.reason, x.fact, x.until, x.withdrawn,
		(SELECT max(version) FROM pdp.migrations)
	FROM pdp.commits c LEFT JOIN LATERAL (
		SELECT * FROM pdp.changes WHERE commit_id = c.id AND c.version > $1 ORDER BY number LIMIT $2) x ON true
	WHERE c.version >= $1 ORDER BY c.version, x.number LIMIT $2`

// readLog gives the commits after a position.
func readLog(ctx context.Context, q querier, from factdb.Position) ([]commit, error) {
	rows, _ := q.Query(ctx, logQuery, from.Version, maxChanges+1) // rows has the error too
	var commits []commit
	var row commit
	var fact []string
	var until pgtype.Timestamptz
	var withdrawn pgtype.Bool
	var schema int
	targets := []any{&row.version, &row.id, &row.time, &row.cause.Actor, &row.cause.Reason, &fact, &until, &withdrawn, &schema}
	tag, err := pgx.ForEachRow(rows, targets, func() error {
		if len(commits) == 0 || commits[len(commits)-1].version != row.version {
			commits = append(commits, row)
		}
		if last := &commits[len(commits)-1]; fact != nil {
			last.changes = append(last.changes, live.Change{Entry: live.Entry{Fact: fact, Until: until.Time.UTC()}, Withdraw: withdrawn.Bool})
		} else if withdrawn.Valid {
			last.changedDocuments = true
		}
		return refuseNewer(schema)
	})
	if err != nil {
		return nil, err
	}
	if len(commits) == 0 || commits[0].id != from.Commit || tag.RowsAffected() > maxChanges {
		return nil, errGap
	}
	return commits[1:], nil
}

// catchUp applies the log in one step, so that a grant which came and went meanwhile never holds.
func (f *follower) catchUp(ctx context.Context, position factdb.Position) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	position.SyncedAt = time.Now()
	commits, err := readLog(ctx, f.conn, position)
	if err != nil {
		return err
	}
	if len(commits) == 0 {
		f.advance(position)
		return nil
	}
	var changes []live.Change
	for _, c := range commits {
		changes, position.Version, position.Commit = append(changes, c.changes...), c.version, c.id
	}
	edit := factdb.Edit{Position: position, Changes: slices.Values(changes)}
	if slices.ContainsFunc(commits, func(c commit) bool { return c.changedDocuments }) {
		if edit.Documents, err = f.followDocuments(ctx, f.conn); err != nil {
			return err
		}
	}
	applied, err := f.Holder.Apply(live.Written, changes)
	if err != nil {
		return err
	}
	f.advance(position)
	f.keeper.save(edit)
	for _, c := range commits {
		f.keeper.record(slices.Values(c.changes), c.cause, c.time, applied.Revision)
	}
	return nil
}

// loadAll replaces the facts with those of one moment of the database.
func (f *follower) loadAll(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	before, position := f.Holder.State(), factdb.Position{Store: f.store, SyncedAt: time.Now()}
	tx, err := f.conn.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }() // it only read, and the next query finds a broken connection
	var size int
	// TRUNCATE ignores snapshots, so it is locked out before this one is taken.
	if _, err := tx.Exec(ctx, "LOCK pdp.facts IN ACCESS SHARE MODE"); err != nil {
		return err
	}
	err = tx.QueryRow(ctx, "SELECT version, id::text, (SELECT count(*) FROM pdp.facts) FROM pdp.commits WHERE version IS NOT NULL ORDER BY version DESC LIMIT 1").
		Scan(&position.Version, &position.Commit, &size)
	if err != nil {
		return fmt.Errorf("reading the last row of pdp.commits: %w", err)
	}
	documents, err := f.followDocuments(ctx, tx)
	if err != nil {
		return err
	}
	if err := f.Holder.Replace(live.Written, size, readFacts(ctx, tx)); err != nil {
		return err
	}
	f.loads.Add(1)
	f.advance(position)
	after := f.Holder.State()
	f.keeper.save(wholeCopy(after, position, documents))
	cause := written.Cause{Actor: "pdp", Reason: "found when loading the fleet's facts"}
	f.keeper.record(live.Difference(before, after, live.Written), cause, position.SyncedAt, after.Policy().Revision)
	return nil
}

func readFacts(ctx context.Context, q querier) iter.Seq2[live.Entry, error] {
	return func(yield func(live.Entry, error) bool) {
		rows, _ := q.Query(ctx, "SELECT fact, until FROM pdp.facts") // rows has the error too
		defer rows.Close()
		var fact []string
		var until pgtype.Timestamptz
		for rows.Next() && rows.Scan(&fact, &until) == nil {
			if !yield(live.Entry{Fact: fact, Until: until.Time.UTC()}, nil) {
				return
			}
		}
		if err := rows.Err(); err != nil {
			yield(live.Entry{}, err)
		}
	}
}
