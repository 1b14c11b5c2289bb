package auditdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"path/filepath"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/audit/journal"
	"github.com/rose-ash/pdp/internal/datadir"
	"github.com/rose-ash/pdp/internal/parallel"
)

// Reader queries the audit log of a data directory. It changes nothing and takes no lock. It sees every answered
// decision, whether the server is running, has stopped or has crashed.
type Reader struct {
	db         *sql.DB
	journalDir string
}

var _ audit.Source = (*Reader)(nil)

func OpenReader(dir string) (*Reader, error) {
	db, err := openToRead(filepath.Join(dir, DatabaseName))
	if err != nil {
		return nil, err
	}
	return newReader(db, dir), nil
}

func newReader(db *sql.DB, dir string) *Reader {
	db.SetMaxOpenConns(4) // each has a cache of its own
	return &Reader{db, filepath.Join(dir, JournalName)}
}

func (r *Reader) Close() error { return r.db.Close() }

// view is the log at one moment: the database up to its head, and the journal from there on.
// It holds no transaction, since a slow reader would make the server's write-ahead log grow.
type view struct {
	db       *sql.DB
	journal  *journal.Reader
	chain    chain
	instance string
	outcomes map[int64]*outcome
}

// look runs work on a new view.
func (r *Reader) look(ctx context.Context, work func(*view) error) error {
	entries, err := journal.OpenReader(r.journalDir)
	if err != nil {
		return err
	}
	defer entries.Close()
	v := &view{db: r.db, journal: entries, outcomes: map[int64]*outcome{}}
	err = datadir.Transact(ctx, r.db, func(tx *sql.Tx) (err error) {
		if v.chain, err = decisions.chain(ctx, tx); err != nil {
			return err
		}
		return tx.QueryRowContext(ctx, "SELECT instance FROM log").Scan(&v.instance)
	})
	if err != nil {
		return err
	}
	return work(v)
}

// errEnough ends a walk early, and is no failure.
var errEnough = errors.New("enough")

// stream turns a walk that calls a function into an iterator.
func stream[T any](limit int, walk func(visit func(T) error) error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		count := 0
		err := walk(func(value T) error {
			count++
			if !yield(value, nil) || count == limit {
				return errEnough
			}
			return nil
		})
		if err != nil && !errors.Is(err, errEnough) {
			var none T
			yield(none, err)
		}
	}
}

// Records implements [audit.Source].
func (r *Reader) Records(ctx context.Context, query audit.Query) iter.Seq2[*audit.Record, error] {
	return stream(query.Limit, func(visit func(*audit.Record) error) error {
		return r.look(ctx, func(v *view) error { return v.walk(ctx, query, visit) })
	})
}

func (v *view) walk(ctx context.Context, query audit.Query, visit func(*audit.Record) error) error {
	if !query.NewestFirst {
		if err := v.walkStored(ctx, query, visit); err != nil {
			return err
		}
		return v.walkJournal(&query.Filter, visit)
	}
	if err := v.walkJournalBack(query, visit); err != nil {
		return err
	}
	return v.walkStored(ctx, query, visit)
}

// walkJournal visits the selected records that the database does not have yet, oldest first.
func (v *view) walkJournal(filter *audit.Filter, visit func(*audit.Record) error) error {
	return v.walkEntries(filter.After, func(seq int64, r *row, o *outcome) error {
		if filter.ID != "" && filter.ID != r.text[colID] || filter.Subject != "" && filter.Subject != r.text[colSubject] {
			return nil // spares the common searches the cost of rebuilding each proof
		}
		record, err := r.record(seq, o)
		if err != nil || !filter.Matches(record) {
			return err
		}
		return visit(record)
	})
}

// walkEntries stops without an error at a damaged entry, as the server does at start-up. Verify reports the damage.
func (v *view) walkEntries(after int64, visit func(int64, *row, *outcome) error) error {
	outcomes := map[string]*outcome{}
	for entry, err := range v.journal.After(max(after, v.chain.head.seq)) {
		if _, damaged := errors.AsType[*journal.DamageError](err); damaged {
			return nil
		}
		if err != nil {
			return err
		}
		parallel.YieldEvery(8, int(entry.Number))
		var r row
		shared, own, err := cutField(entry.Payload)
		o := outcomes[string(shared)]
		if err == nil && o == nil {
			o, err = decodeOutcome(shared, v.instance)
			outcomes[string(shared)] = o
		}
		if err := errors.Join(err, r.decode(own)); err != nil {
			return fmt.Errorf("record %d of the journal: %w", entry.Number, err)
		}
		if err := visit(entry.Number, &r, o); err != nil {
			return err
		}
	}
	return nil
}

// outcome returns an outcome by id, from the view's cache or else the database.
func (v *view) outcome(ctx context.Context, tx *sql.Tx, id int64) (*outcome, error) {
	if o := v.outcomes[id]; o != nil {
		return o, nil
	}
	o := &outcome{}
	err := tx.QueryRowContext(ctx, `SELECT instance, effect, reason, route, front, dry_run, constrained, steps
		FROM outcomes o JOIN shapes s ON s.id = o.shape WHERE o.id = ?`, id).
		Scan(&o.instance, &o.effect, &o.reason, &o.route, &o.front, &o.dryRun, &o.constrained, &o.steps)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, fmt.Errorf("%w: outcome %d or its shape is missing; run pdp audit verify", errGarbled, id)
	}
	if err == nil {
		err = o.parseShape()
	}
	if err != nil {
		return nil, err
	}
	const remembered = 2048
	if len(v.outcomes) == remembered {
		clear(v.outcomes)
	}
	v.outcomes[id] = o
	return o, nil
}
