package auditdb

import (
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/audit/journal"
	"github.com/rose-ash/pdp/internal/parallel"
)

// indexBatch is the most records in one transaction, and so bounds how long other writes wait.
const indexBatch = 8192

// index moves the next batch of journal entries, none beyond last, into the database.
// It returns the seq that the database has reached.
func (w *writer) index(entries *journal.Reader, last int64) (reached int64, err error) {
	err = w.write(survivesPowerCut, func(tx *sql.Tx) error {
		b, err := w.beginBatch(tx)
		if err != nil {
			return err
		}
		// Yielding slows the work, so it stops when records pile up. Checks would wait for a full journal.
		isLeisurely := last-b.rows.head.seq < indexBatch/2
		last = min(last, b.rows.head.seq+indexBatch)
		for entry, err := range entries.After(b.rows.head.seq) {
			if b.rows.head.seq >= last {
				break
			}
			if isLeisurely {
				parallel.Yield()
			}
			if err == nil {
				err = b.add(entry.Payload)
			}
			if err != nil {
				return err
			}
		}
		reached = b.rows.head.seq
		return b.finish()
	})
	return reached, err
}

// batch is one transaction of index.
type batch struct {
	*writer
	tx       *sql.Tx
	instance string
	rows     *appender
	used     int64 // bytes of the database, before the batch
	values   []any
}

func (w *writer) beginBatch(tx *sql.Tx) (*batch, error) {
	rows, err := decisions.appender(tx)
	if err != nil {
		return nil, err
	}
	b := &batch{writer: w, tx: tx, rows: rows, values: make([]any, 0, textColumns+4)}
	if err := tx.QueryRow("SELECT instance FROM log").Scan(&b.instance); err != nil {
		return nil, err
	}
	if b.used, err = usedBytes(tx); err != nil {
		return nil, err
	}
	return b, w.loadTally(tx)
}

func (b *batch) add(entry []byte) error {
	var r row
	seq := b.rows.head.seq + 1
	shared, own, err := cutField(entry)
	if err == nil {
		err = r.decode(own)
	}
	if err != nil {
		return fmt.Errorf("record %d of the journal: %w", seq, err)
	}
	part := seq / partSize
	o, err := b.outcomes.find(b.tx, shared, b.instance, part)
	if err != nil {
		return err
	}
	b.tally.add(seq, r.text[colID], r.text[colTime], r.text[colGrants], o.rules)
	b.values = append(b.values[:0], part, o.id, r.took)
	for _, text := range r.text {
		b.values = append(b.values, text)
	}
	return b.rows.add(b.values, o.digest, own)
}

func (b *batch) finish() error {
	if err := b.rows.finish(); err != nil {
		return err
	}
	used, err := usedBytes(b.tx)
	if err != nil {
		return err
	}
	b.grown.records += float64(b.rows.head.seq - b.rows.start.seq)
	b.grown.bytes += float64(used - b.used)
	if !b.tally.full() {
		return nil
	}
	return b.saveTally(b.tx)
}

// outcomeCache knows the stored outcomes of recent decisions by their bytes in the journal.
type outcomeCache struct {
	known map[string]*storedOutcome
	bytes int
}

type storedOutcome struct {
	id, lastPart int64
	digest       []byte
	rules        []audit.Rule
}

const outcomeCacheSize = 4 << 20

func (c *outcomeCache) find(tx *sql.Tx, shared []byte, instance string, part int64) (*storedOutcome, error) {
	if stored := c.known[string(shared)]; stored != nil {
		if alive, err := stored.extend(tx, part); alive || err != nil {
			return stored, err
		}
	}
	o, err := decodeOutcome(shared, instance)
	if err != nil {
		return nil, err
	}
	stored, err := saveOutcome(tx, o, part)
	if err != nil {
		return nil, err
	}
	if c.known == nil || c.bytes > outcomeCacheSize {
		*c = outcomeCache{known: map[string]*storedOutcome{}}
	}
	c.known[string(shared)] = stored
	c.bytes += len(shared)
	return stored, nil
}

// extend marks the outcome as used by a part, so that pruning keeps it. alive is false if it was already pruned.
func (s *storedOutcome) extend(tx *sql.Tx, part int64) (alive bool, err error) {
	if s.lastPart == part {
		return true, nil
	}
	result, err := tx.Exec("UPDATE outcomes SET last_part = ? WHERE id = ?", part, s.id)
	if err != nil {
		return false, err
	}
	s.lastPart = part
	changed, err := result.RowsAffected()
	return changed > 0, err
}

func saveOutcome(tx *sql.Tx, o *outcome, part int64) (*storedOutcome, error) {
	stored := &storedOutcome{lastPart: part, digest: o.digest(), rules: audit.RulesOf(o.shape)}
	shape, err := saveShape(tx, o.steps, stored.rules)
	if err != nil {
		return nil, err
	}
	return stored, tx.QueryRow(`INSERT INTO outcomes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT DO UPDATE SET last_part = excluded.last_part RETURNING id`,
		o.instance, o.effect, o.reason, o.route, o.front, o.dryRun, o.constrained, shape, part).Scan(&stored.id)
}

func saveShape(tx *sql.Tx, steps string, rules []audit.Rule) (id int64, err error) {
	digest := sha256.Sum256([]byte(steps))
	err = tx.QueryRow("SELECT id FROM shapes WHERE digest = ?", digest[:]).Scan(&id)
	if !errors.Is(err, sql.ErrNoRows) {
		return id, err
	}
	if err := tx.QueryRow("INSERT INTO shapes VALUES (NULL, ?, ?) RETURNING id", digest[:], steps).Scan(&id); err != nil {
		return 0, err
	}
	rows := inserter{tx: tx, head: "INSERT INTO shape_rules"}
	for _, rule := range rules {
		if err := rows.add(id, rule.Text, rule.Source); err != nil {
			return 0, err
		}
	}
	return id, rows.flush()
}
