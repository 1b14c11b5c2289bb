package facts

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/rose-ash/pdp/internal/facts/sqlite"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/pkg/engine"
)

// keepExpired is how long an expired fact stays in the store, so that people can find out why access ended.
const keepExpired = 30 * 24 * time.Hour

// Local is the Store of one server, in its data directory.
type Local struct {
	holder *live.Holder
	db     *sqlite.DB
	report Reporter

	large   sync.Mutex // large writes queue here first, so that a revocation waits for one of them and not for all
	writing sync.Mutex // keeps grant activity in the order of the writes; taken before the holder's lock

	mu      sync.Mutex // taken after the holder's lock
	content sqlite.Content
	history *live.History // nil unless it is kept; so is the log in db
}

// OpenLocal activates the facts in db. With a nil db there are no facts, and writes fail.
func OpenLocal(db *sqlite.DB, holder *live.Holder, report Reporter) (l *Local, err error) {
	l = &Local{holder: holder, db: db, report: report}
	if db == nil {
		return l, nil
	}
	if l.content, err = db.Load(holder.ReplaceWritten); err != nil {
		return nil, err
	}
	if l.content.IsCopy() {
		return nil, fmt.Errorf("%s is a copy of a fleet's facts; start with --postgres, or move it away to start with none", db.Path())
	}
	return l, nil
}

// Write implements Store.
func (l *Local) Write(_ context.Context, write Write) (Receipt, error) {
	const mostInSmallWrite = 100
	receipt, err := l.writeUpTo(mostInSmallWrite, write)
	if !errors.Is(err, errLarge) {
		return receipt, err
	}
	l.large.Lock()
	defer l.large.Unlock()
	return l.writeUpTo(math.MaxInt, write)
}

var errLarge = errors.New("the write is large")

// writeUpTo fails with errLarge if the write has more updates than that, which for a planned write shows only now.
func (l *Local) writeUpTo(most int, write Write) (Receipt, error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	now := time.Now()
	updates, err := write.UpdatesAt(l.holder.State(), now)
	if err != nil {
		return Receipt{}, err
	}
	if len(updates) > most {
		return Receipt{}, errLarge
	}
	applied, err := l.holder.Write(updates, now, func(changes []engine.Change) error { return l.saveChanges(changes, write.Reason) })
	if err != nil {
		return Receipt{}, err
	}
	l.report.Report(slices.Values(applied.Changes), write.Cause, now, applied.Revision)
	return Receipt{applied.Revision, l.token().String()}, nil
}

func (l *Local) saveChanges(changes []engine.Change, reason string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.save(live.Commit{Changes: changes}, nil, reason)
}

// save stores a commit as the next version, with all the documents unless they are nil. The caller holds mu.
func (l *Local) save(commit live.Commit, documents map[string]string, reason string) error {
	if l.db == nil {
		return fmt.Errorf("%w: this server has no writable data directory", ErrUnavailable)
	}
	edit := sqlite.Edit{Position: l.content.Position, Changes: slices.Values(commit.Changes), Documents: documents}
	edit.Position.Version++
	commit.Version = edit.Position.Version
	if l.history != nil {
		edit.Log = logEntry(commit, reason)
	}
	if err := l.db.Save(context.Background(), edit); err != nil {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	l.content.Position = edit.Position
	l.history.Record(commit)
	return nil
}

func (l *Local) token() Token {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Token{l.content.Store, l.content.Version}
}

// Await implements Store. It never waits: a write is active before its token is known.
func (l *Local) Await(_ context.Context, token Token) error {
	if latest := l.token(); token.Store != latest.Store || token.Version > latest.Version {
		return ErrForeignToken
	}
	return nil
}

// CatchUp implements Store. No other server writes.
func (*Local) CatchUp(context.Context) error { return nil }

// Refresh implements Store.
func (*Local) Refresh(context.Context) error { return nil }

// PutDocument implements Store.
func (l *Local) PutDocument(_ context.Context, name, body string) (Token, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	documents := map[string]string{}
	maps.Copy(documents, l.content.Documents)
	documents[name] = body
	if body == "" {
		delete(documents, name)
	}
	if err := l.save(live.Commit{SetsDocument: true, Document: SchemaDocument(documents[SchemaName])}, documents, ""); err != nil {
		return Token{}, err
	}
	l.content.Documents = documents
	return Token{l.content.Store, l.content.Version}, nil
}

// FollowDocument implements Store. No other server changes the document, so apply is called once at most.
func (l *Local) FollowDocument(name string, apply ApplyDocument) error {
	l.mu.Lock()
	body := l.content.Documents[name]
	l.mu.Unlock()
	if body == "" {
		return nil
	}
	return apply(body)
}

// Sweep removes the facts that had long expired at the given time, and the old part of the log.
func (l *Local) Sweep(ctx context.Context, now time.Time) (err error) {
	for more := l.db != nil; more && ctx.Err() == nil; {
		more, err = l.sweepSome(now)
	}
	if err != nil || l.db == nil || ctx.Err() != nil {
		return err
	}
	return l.db.PruneLog(now.Add(-keepLog))
}

func (l *Local) sweepSome(now time.Time) (more bool, err error) {
	const batchSize = 1000
	l.writing.Lock()
	defer l.writing.Unlock()
	ended, err := l.db.EndedBefore(now.Add(-keepExpired), batchSize)
	if err != nil || len(ended) == 0 {
		return false, err
	}
	changes := make([]engine.Change, len(ended))
	for i, e := range ended {
		changes[i] = engine.Change{Statement: e, Withdraw: true}
	}
	if err := l.saveChanges(changes, ""); err != nil {
		return false, err
	}
	applied, err := l.holder.Apply(live.Written, changes)
	l.report.Report(slices.Values(applied.Changes), Cause{"pdp", "it expired long ago"}, now, applied.Revision)
	return err == nil && len(ended) == batchSize, err
}
