// Package auditdb keeps the audit log of a data directory.
//
// A decision goes to a journal before its answer leaves, and from there into SQLite in large
// transactions, which is also where it joins the hash chain. A [Reader] sees both.
package auditdb

import (
	"context"
	"crypto/rand"
	"database/sql"
	"database/sql/driver"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync"

	"modernc.org/sqlite"

	"github.com/rose-ash/pdp/internal/datadir"
	"github.com/rose-ash/pdp/internal/parallel"
)

const (
	// Format is the version of the schema, kept in PRAGMA user_version.
	Format = 1
	// DatabaseName and JournalName are the log's places in a data directory.
	DatabaseName = "audit.db"
	JournalName  = "audit-journal"

	applicationID = 0x70647061 // "pdpa"
	partSize      = 1 << 15
)

//go:embed schema.sql
var schema string

const (
	readOptions  = "&mode=ro"
	writeOptions = "&mode=rw&_txlock=immediate&_pragma=synchronous(full)" +
		"&_pragma=cache_size(-6144)&_pragma=journal_size_limit(16777216)"
)

// defineYield gives later connections the SQL function pdp_yield, which is always true.
var defineYield = sync.OnceValue(func() error {
	return sqlite.RegisterScalarFunction("pdp_yield", 0, func(*sqlite.FunctionContext, []driver.Value) (driver.Value, error) {
		parallel.Yield()
		return true, nil
	})
})

// open connects to an existing database of this format.
func open(path, options string) (*sql.DB, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no audit log at %s; name the --data-dir of a server that ran with --audit on", path)
	} else if err != nil {
		return nil, err
	}
	if err := defineYield(); err != nil {
		return nil, err
	}
	db, err := datadir.OpenSQLite(path, options)
	if err != nil {
		return nil, err
	}
	var application, format int
	err = db.QueryRow("SELECT * FROM pragma_application_id, pragma_user_version").Scan(&application, &format)
	switch {
	case err != nil:
		err = fmt.Errorf("cannot read the audit log %s: %w", path, err)
	case application != applicationID:
		err = fmt.Errorf("%s is not an audit log of pdp; move it away, or restore a backup", path)
	case format > Format:
		err = fmt.Errorf("%s has format %d and this pdp reads format %d; upgrade pdp", path, format, Format)
	default:
		return db, nil
	}
	db.Close()
	return nil, err
}

// openToRead also works on a full or read-only disk, where SQLite cannot create its shared memory file. It then opens the
// database as immutable, which is safe only if the write-ahead log is empty.
func openToRead(path string) (*sql.DB, error) {
	db, err := open(path, readOptions)
	if _, fromSQLite := errors.AsType[*sqlite.Error](err); !fromSQLite {
		return db, err
	}
	if wal, missing := os.Stat(path + "-wal"); missing == nil && wal.Size() > 0 {
		return nil, err
	}
	return open(path, readOptions+"&immutable=1")
}

// create makes an empty log unless there is one. The log appears whole or not at all.
func create(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return replace(path, func(draft string) error {
		db, err := datadir.OpenSQLite(draft, "")
		if err != nil {
			return err
		}
		_, err = db.Exec(fmt.Sprintf(`PRAGMA page_size = 8192; PRAGMA auto_vacuum = incremental;
			BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d; %s COMMIT`, applicationID, Format, schema))
		if err == nil {
			_, err = db.Exec("INSERT INTO log (instance, counted) VALUES (?, 0)", newInstance())
		}
		if err == nil {
			_, err = db.Exec("PRAGMA journal_mode = wal")
		}
		return errors.Join(err, db.Close())
	})
}

func newInstance() string { return strings.ToLower(rand.Text()) }

// eachRow runs a query, scans each row into the targets, and calls visit.
func eachRow(ctx context.Context, tx *sql.Tx, query string, args, targets []any, visit func() error) error {
	rows, err := tx.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for i := 0; rows.Next(); i++ {
		parallel.YieldEvery(4, i)
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		if err := visit(); err != nil {
			return err
		}
	}
	return rows.Err()
}

// allRows runs a query and collects its rows. targets gives the fields of a T that a row is scanned into.
func allRows[T any](ctx context.Context, tx *sql.Tx, targets func(*T) []any, query string, args ...any) (all []T, err error) {
	var row T
	err = eachRow(ctx, tx, query, args, targets(&row), func() error {
		all = append(all, row)
		return nil
	})
	return all, err
}

// writer is this process's only connection for writing. Other processes, such as pdp audit prune, may write between its
// transactions, so every transaction rereads the state that it depends on.
type writer struct {
	mu sync.Mutex // guards the fields below it too
	db *sql.DB

	outcomes outcomeCache
	tally    *tally          // nil when it must be rebuilt from the rows
	signer   *signer         // nil with no key
	grown    growth          // since the reach was last measured
	misdated map[table]int64 // the oldest rows, up to this seq, are known to be dated in the future
}

func openWriter(path string) (*writer, error) {
	db, err := open(path, writeOptions)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	return &writer{db: db, misdated: map[table]int64{}}, nil
}

// durability says what a transaction survives once it has returned.
type durability string

const (
	survivesPowerCut durability = "PRAGMA synchronous = full"
	survivesCrash    durability = "PRAGMA synchronous = normal"
)

func (w *writer) write(level durability, work func(*sql.Tx) error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, err := w.db.Exec(string(level))
	if err == nil {
		err = w.transact(work)
	}
	if err != nil {
		w.outcomes, w.tally = outcomeCache{}, nil // they may hold what was rolled back
	}
	return err
}

func (w *writer) transact(work func(*sql.Tx) error) error {
	if w.signer == nil {
		return datadir.Transact(context.Background(), w.db, work)
	}
	var signed seal
	err := datadir.Transact(context.Background(), w.db, func(tx *sql.Tx) (err error) {
		signed, err = w.signer.around(tx, work)
		return err
	})
	if err == nil {
		w.signer.committed(signed)
	}
	return err
}

// inserter inserts many rows with each statement, which costs SQLite much less than one each.
type inserter struct {
	tx         *sql.Tx
	head, tail string
	width      int
	args       []any
	full       *sql.Stmt // closed with the transaction
}

const rowsPerInsert = 32

func (in *inserter) add(values ...any) error {
	in.width, in.args = len(values), append(in.args, values...)
	if len(in.args) < rowsPerInsert*in.width {
		return nil
	}
	var err error
	if in.full == nil {
		if in.full, err = in.tx.Prepare(in.text()); err != nil {
			return err
		}
	}
	_, err = in.full.Exec(in.args...)
	in.args = in.args[:0]
	return err
}

func (in *inserter) flush() error {
	if len(in.args) == 0 {
		return nil
	}
	_, err := in.tx.Exec(in.text(), in.args...)
	in.args = in.args[:0]
	return err
}

func (in *inserter) text() string {
	row := ",(?" + strings.Repeat(",?", in.width-1) + ")"
	return in.head + " VALUES " + strings.Repeat(row, len(in.args)/in.width)[1:] + " " + in.tail
}
