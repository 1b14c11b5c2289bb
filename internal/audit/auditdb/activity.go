package auditdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine"
)

const activityBatch = 1024

// statementKey is the primary key of statements: predicate, peer, subject, action, resource, source. A relationship
// has its relation as the action, and its caveat's context as the peer.
type statementKey [6]string

const (
	keyColumns = "predicate, peer, subject, action, resource, source"
	hasKey     = " WHERE (" + keyColumns + ") = (?, ?, ?, ?, ?, ?)"
)

func (k *statementKey) args() []any { return []any{k[0], k[1], k[2], k[3], k[4], k[5]} }

// statement is a row of the statements table, which holds each grant that each source currently states.
type statement struct {
	key                statementKey
	line               int
	fact, since, until string
	expired            bool
}

func statementOf(stated engine.Statement) statement {
	f, last := stated.Fact, len(stated.Fact)-1
	s := statement{line: stated.Origin.Line, until: formatTime(stated.Origin.Until)}
	if relation := audit.RelationOf(f[0]); relation != "" {
		s.key = statementKey{f[0], "", f[2], relation, f[1], stated.Origin.Source}
		if len(f) == 4 {
			s.key[1] = f[3]
		}
		return s
	}
	s.key = statementKey{f[0], "", f[last-2], f[last-1], f[last], stated.Origin.Source}
	if len(f) == 5 {
		s.key[1] = f[1]
	}
	return s
}

// text gives the fact in its standard spelling.
func (s *statement) text() string {
	switch isRelationship := audit.RelationOf(s.key[0]) != ""; {
	case s.key[0] == "delegate":
		return engine.Fact(s.key[:5]).String()
	case isRelationship && s.key[1] == "":
		return engine.Fact{s.key[0], s.key[4], s.key[2]}.String()
	case isRelationship:
		return engine.Fact{s.key[0], s.key[4], s.key[2], s.key[1]}.String()
	}
	return engine.Fact{s.key[0], s.key[2], s.key[3], s.key[4]}.String()
}

func (s *statement) source() string { return engine.Origin{Source: s.key[5], Line: s.line}.String() }

// targets are the places for SELECT *.
func (s *statement) targets() []any {
	k := &s.key
	return []any{&k[0], &k[1], &k[2], &k[3], &k[4], &k[5], &s.line, &s.fact, &s.since, &s.until, &s.expired}
}

// eventRow is a row of grant_activity.
type eventRow struct {
	seq                      int64
	time, kind, fact, source string
	until                    string
	actor, reason, revision  string
	hash                     []byte
}

func (e *eventRow) targets() []any {
	return []any{&e.seq, &e.time, &e.kind, &e.fact, &e.source, &e.until, &e.actor, &e.reason, &e.revision, &e.hash}
}

func (e *eventRow) content() []byte {
	return appendFields(nil, e.time, e.kind, e.fact, e.source, e.until, e.actor, e.reason, e.revision)
}

// cause says when and why grants changed, and who changed them.
type cause struct{ time, actor, reason, revision string }

// historian updates the statements table in one transaction, and appends a grant_activity event for each change.
type historian struct {
	tx       *sql.Tx
	events   *appender
	stated   inserter
	prepared map[string]*sql.Stmt  // closed with the transaction
	reported map[statementKey]bool // those whose rows may still wait in stated
}

func (w *writer) writeHistory(level durability, work func(*historian) error) error {
	return w.write(level, func(tx *sql.Tx) error {
		events, err := activity.appender(tx)
		if err != nil {
			return err
		}
		h := &historian{tx, events, inserter{tx: tx, head: "REPLACE INTO statements"}, map[string]*sql.Stmt{}, map[statementKey]bool{}}
		if err := work(h); err != nil {
			return err
		}
		return errors.Join(h.events.finish(), h.stated.flush())
	})
}

func (h *historian) record(kind audit.EventKind, s statement, why cause) error {
	parallel.YieldEvery(4, int(h.events.head.seq-h.events.start.seq))
	e := eventRow{
		time: why.time, kind: string(kind), fact: s.text(), source: s.source(), until: s.until,
		actor: clip(why.actor, maxNote), reason: clip(why.reason, maxNote), revision: why.revision,
	}
	if err := h.events.add([]any{e.time, e.kind, e.fact, e.source, e.until, e.actor, e.reason, e.revision}, e.content()); err != nil {
		return err
	}
	switch kind {
	case audit.Created:
		return h.stated.add(append(s.key.args(), s.line, e.fact, e.time, s.until, false)...)
	case audit.Expired:
		return h.exec("UPDATE statements SET expired = 1"+hasKey, s.key)
	default:
		return h.exec("DELETE FROM statements"+hasKey, s.key)
	}
}

// exec runs a query on one row of statements. It binds the key after the other arguments.
func (h *historian) exec(query string, key statementKey, args ...any) error {
	err := h.stated.flush()
	if err == nil {
		err = h.prepare(query)
	}
	if err == nil {
		_, err = h.prepared[query].Exec(append(args, key.args()...)...)
	}
	return err
}

func (h *historian) prepare(query string) (err error) {
	if h.prepared[query] == nil {
		h.prepared[query], err = h.tx.Prepare(query)
	}
	return err
}

// recorded returns a key's row, or nil. It lets other rows wait, so that an import inserts many at a time.
func (h *historian) recorded(key statementKey) (*statement, error) {
	const query = "SELECT * FROM statements" + hasKey
	if h.reported[key] {
		if err := h.stated.flush(); err != nil {
			return nil, err
		}
	}
	h.reported[key] = true
	if err := h.prepare(query); err != nil {
		return nil, err
	}
	var known statement
	err := h.prepared[query].QueryRow(key.args()...).Scan(known.targets()...)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	return &known, err
}

// Report records changes that did not come from a file: those of the API and of peers. Facts that
// are not grants are ignored, and so is creating again what is already stated with the same until.
// The changes survive a crash of the process when it returns.
func (l *Log) Report(changes ...audit.Change) error {
	var grants []audit.Change
	for _, change := range changes {
		if audit.IsGrant(change.Fact) {
			grants = append(grants, change)
		}
	}
	if len(grants) == 0 {
		return nil
	}
	level := survivesCrash
	if l.options.Fsync {
		level = survivesPowerCut
	}
	return l.activityFault.note(l.writer.writeHistory(level, func(h *historian) error {
		for _, change := range grants {
			if err := h.report(change); err != nil {
				return err
			}
		}
		return nil
	}))
}

func (h *historian) report(change audit.Change) error {
	if change.Time.IsZero() {
		change.Time = time.Now()
	}
	s, why := statementOf(change.Statement), cause{formatTime(change.Time), change.Actor, change.Reason, change.Revision}
	s.line = 0 // only grants from policy files have a line
	known, err := h.recorded(s.key)
	switch {
	case err != nil:
		return err
	case change.Kind != audit.Created && change.Kind != audit.Revoked && change.Kind != audit.Expired:
		return fmt.Errorf("%q is not a change of a grant", change.Kind)
	case known == nil:
	case change.Kind == audit.Created && known.until == s.until && !known.expired,
		change.Kind == audit.Expired && known.expired:
		return nil
	case change.Kind != audit.Created:
		s.until = known.until
	}
	return h.record(change.Kind, s, why)
}

// expire records an Expired event for each grant whose until has passed.
func (w *writer) expire(ctx context.Context, now time.Time) error {
	for more := true; more && ctx.Err() == nil; {
		err := w.writeHistory(survivesCrash, func(h *historian) error {
			due, err := allRows(context.Background(), h.tx, (*statement).targets, `SELECT * FROM statements INDEXED BY by_until
				WHERE until != '' AND expired = 0 AND until <= ? ORDER BY until LIMIT ?`, formatTime(now), activityBatch)
			more = len(due) == activityBatch
			for i := 0; i < len(due) && err == nil; i++ {
				err = h.record(audit.Expired, due[i], cause{time: max(due[i].until, due[i].since), actor: "clock", reason: "its until has passed"})
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
