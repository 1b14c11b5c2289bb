package auditdb

import (
	"context"
	"database/sql"
	"errors"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/datadir"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Snapshot is the part of [engine.Snapshot] that grant activity reads.
type Snapshot interface {
	Statements(pattern engine.Pattern, after engine.Fact) iter.Seq[engine.Statement]
	Predicates() map[string]int
	Rules() []engine.Rule
}

// Load is a policy as it was read from its files.
type Load struct {
	Snapshot Snapshot
	Revision string
	Time     time.Time
}

// fileWatch holds the newest load that awaits comparison. Older ones are dropped, so at most two snapshots stay alive.
type fileWatch struct {
	waiting atomic.Pointer[Load]
	wake    chan struct{}
}

const (
	// comparePatience is how long a comparison may run before it gives way to a newer load or to Close. What it has
	// written is kept, so the next comparison has less to do.
	comparePatience = 2 * time.Second
	compareRetry    = 2 * time.Second
)

var errSuperseded = errors.New("a newer policy waits")

// Observe compares the grants in a policy's files with those on record, in the background, and logs the differences.
// Grants that have no line do not come from files, and are left to [Log.Report].
func (l *Log) Observe(load Load) {
	l.files.waiting.Store(&load)
	parallel.Nudge(l.files.wake)
}

func (l *Log) watchFiles(ctx context.Context) {
	var retry <-chan time.Time
	for closing := false; !closing; {
		select {
		case <-ctx.Done():
			closing = true
		case <-l.files.wake:
		case <-retry:
		}
		load := l.files.waiting.Swap(nil)
		if load == nil {
			continue
		}
		if err := l.compare(ctx, load); !errors.Is(err, errSuperseded) && l.activityFault.note(err) != nil {
			l.files.waiting.CompareAndSwap(nil, load)
			retry = time.After(compareRetry)
		}
	}
}

// comparison merges two sorted streams, the snapshot's statements and those on record, a page at a time.
type comparison struct {
	log     *Log
	load    *Load
	closing <-chan struct{}
	began   time.Time
	rested  time.Time

	page     []statement // recorded statements that have not been compared yet
	after    statementKey
	finished bool // no page follows
	edits    []edit
}

type edit struct {
	statement
	kind   audit.EventKind // empty when only the line has moved
	reason string
}

func (l *Log) compare(ctx context.Context, load *Load) error {
	c := &comparison{log: l, load: load, closing: ctx.Done(), began: time.Now(), rested: time.Now()}
	// Log the grants that expired while the server was down first, so that the history stays in order.
	if err := l.writer.expire(context.WithoutCancel(ctx), load.Time); err != nil {
		return err
	}
	if err := l.writer.write(survivesCrash, c.saveRules); err != nil {
		return err
	}
	for stated := range fileStatements(load.Snapshot) {
		if err := c.meet(&stated); err != nil {
			return err
		}
	}
	if err := c.meet(nil); err != nil {
		return err
	}
	return c.save()
}

func (c *comparison) saveRules(tx *sql.Tx) error {
	_, err := tx.Exec("DELETE FROM rules")
	rows := inserter{tx: tx, head: "INSERT INTO rules"}
	for _, stated := range c.load.Snapshot.Rules() {
		if rule := audit.RuleAt(stated.Text, stated.Origin); err == nil {
			err = rows.add(rule.Text, rule.Source)
		}
	}
	return errors.Join(err, rows.flush())
}

// fileStatements yields each file's statement of each grant, in the order of their keys.
func fileStatements(snapshot Snapshot) iter.Seq[statement] {
	return func(yield func(statement) bool) {
		var same []statement // of one fact
		flush := func() bool {
			slices.SortStableFunc(same, compareStatements)
			for i, s := range same {
				if (i == 0 || s.key != same[i-1].key) && !yield(s) {
					return false
				}
			}
			same = same[:0]
			return true
		}
		for _, predicate := range grantPredicates(snapshot) {
			for stated := range inKeyOrder(snapshot, predicate) {
				if stated.Origin.Line == 0 {
					continue
				}
				s := statementOf(stated)
				if len(same) > 0 && !slices.Equal(s.key[:5], same[0].key[:5]) && !flush() {
					return
				}
				same = append(same, s)
			}
		}
		flush()
	}
}

func grantPredicates(snapshot Snapshot) []string {
	predicates := slices.Clone(audit.GrantPredicates)
	for predicate, arity := range snapshot.Predicates() {
		if audit.RelationOf(predicate) != "" && (arity == 2 || arity == 3) {
			predicates = append(predicates, predicate)
		}
	}
	slices.Sort(predicates)
	return predicates
}

// inKeyOrder yields at least the statements of a predicate that files make. A snapshot orders relationships by resource,
// and a key starts with the context and the subject, so it reads them for one such pair at a time.
func inKeyOrder(snapshot Snapshot, predicate string) iter.Seq[engine.Statement] {
	all := snapshot.Statements(engine.Pattern{Predicate: predicate}, nil)
	if audit.RelationOf(predicate) == "" {
		return all
	}
	return func(yield func(engine.Statement) bool) {
		pairs := map[[2]string]bool{}
		for stated := range all {
			if key := statementOf(stated).key; stated.Origin.Line > 0 {
				pairs[[2]string(key[1:3])] = true
			}
		}
		for _, pair := range slices.SortedFunc(maps.Keys(pairs), parallel.Yielding(func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })) {
			pattern := engine.Pattern{Predicate: predicate, Bound: map[int]string{1: pair[1]}}
			if pair[0] != "" {
				pattern.Bound[2] = pair[0]
			}
			byResource := func(a, b engine.Statement) int { return strings.Compare(a.Fact[1], b.Fact[1]) }
			for _, stated := range slices.SortedStableFunc(snapshot.Statements(pattern, nil), byResource) {
				if !yield(stated) {
					return
				}
			}
		}
	}
}

// compareStatements orders by key, and puts first the one that lasts longest when a file repeats a fact.
func compareStatements(a, b statement) int {
	switch order := slices.Compare(a.key[:], b.key[:]); {
	case order != 0 || a.until == b.until:
		return order
	case a.until == "" || b.until != "" && a.until > b.until:
		return -1
	}
	return 1
}

// meet advances the merge to stated. Recorded statements that sort before it have left the files and are revoked; nil
// revokes all that remain. Then stated itself is recorded if it is new or has changed.
func (c *comparison) meet(stated *statement) error {
	for {
		if err := c.turnPage(); err != nil {
			return err
		}
		if len(c.page) == 0 || stated != nil && slices.Compare(c.page[0].key[:], stated.key[:]) >= 0 {
			break
		}
		c.edits, c.page = append(c.edits, edit{c.page[0], audit.Revoked, "no longer in the file"}), c.page[1:]
	}
	if stated == nil {
		return nil
	}
	if len(c.page) == 0 || c.page[0].key != stated.key {
		c.edits = append(c.edits, edit{*stated, audit.Created, "stated in the file"})
		return nil
	}
	known := c.page[0]
	c.page = c.page[1:]
	if known.until != stated.until {
		c.edits = append(c.edits, edit{*stated, audit.Created, "its until changed in the file"})
	} else if known.line != stated.line {
		known.line = stated.line
		c.edits = append(c.edits, edit{statement: known})
	}
	return nil
}

// turnPage saves the edits once they fill a batch, and reads the next page if the current one is used up.
func (c *comparison) turnPage() error {
	if len(c.edits) >= activityBatch {
		if err := errors.Join(c.save(), c.rest()); err != nil {
			return err
		}
	}
	if len(c.page) > 0 || c.finished {
		return nil
	}
	err := datadir.Transact(context.Background(), c.log.db, func(tx *sql.Tx) (err error) {
		c.page, err = allRows(context.Background(), tx, (*statement).targets, "SELECT * FROM statements WHERE ("+keyColumns+
			") > (?, ?, ?, ?, ?, ?) AND line > 0 ORDER BY "+keyColumns+" LIMIT ?", append(c.after.args(), activityBatch)...)
		return err
	})
	c.finished = len(c.page) < activityBatch
	if c.finished {
		return err
	}
	c.after = c.page[len(c.page)-1].key
	return c.rest()
}

// rest sleeps as long as the last piece of work took, to leave decisions at least half of the core.
func (c *comparison) rest() error {
	overdue := time.Since(c.began) > comparePatience
	if overdue && c.log.files.waiting.Load() != nil {
		return errSuperseded
	}
	select {
	case <-c.closing:
		if overdue {
			return errSuperseded
		}
	case <-time.After(time.Since(c.rested)):
	}
	c.rested = time.Now()
	return nil
}

func (c *comparison) save() error {
	edits := c.edits
	c.edits = c.edits[:0]
	why := cause{time: formatTime(c.load.Time), actor: "policy", revision: c.load.Revision}
	return c.log.writer.writeHistory(survivesCrash, func(h *historian) (err error) {
		for i := 0; i < len(edits) && err == nil; i++ {
			why.reason = edits[i].reason
			if edits[i].kind != "" {
				err = h.record(edits[i].kind, edits[i].statement, why)
			} else {
				err = h.exec("UPDATE statements SET line = ?"+hasKey, edits[i].key, edits[i].line)
			}
		}
		return err
	})
}
