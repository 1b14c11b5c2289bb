package postgres

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/facts/sqlite"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy/live"
)

type Options struct {
	Database *Database
	Holder   *live.Holder
	Copy     *sqlite.DB // nil to keep none
	Report   facts.Reporter
	Log      *slog.Logger
	Poll     time.Duration // how often to look for changes that came with no notification
	MaxAge   time.Duration // how old the facts may be before every check is denied; 0 for no limit
}

// Member is one server of a fleet. It is a facts.Store.
type Member struct {
	Options

	progress atomic.Pointer[progress]
	failure  atomic.Pointer[string]
	loads    atomic.Int64
	poked    chan struct{}

	migrationFailure atomic.Pointer[string]
	rewoundAt        atomic.Pointer[time.Time] // when the database was last found to have lost commits
	rewinds          atomic.Int64

	follower  follower
	keeper    *keeper
	documents documents
	history   *live.History // nil unless it is kept
}

// progress is the position in the change log that is active. passed is closed when a newer one replaces it.
type progress struct {
	sqlite.Position
	passed chan struct{}
}

// joinPatience is how long a server with no copy tries to reach the database before it gives up.
const joinPatience = 10 * time.Second

// Join activates the fleet's facts from the database or, if that is unreachable, from the local copy. With neither it
// fails, because the missing facts may include denies. The caller must then call Run.
func Join(ctx context.Context, options Options) (*Member, error) {
	m := &Member{Options: options, poked: make(chan struct{}, 1), keeper: newKeeper(options)}
	m.follower.Member, m.follower.renewed = m, make(chan *pgx.Conn, 1)
	m.progress.Store(&progress{passed: make(chan struct{})})
	if err := m.loadCopy(); err != nil {
		return nil, err
	}
	deadline := time.Now().Add(joinPatience)
	for {
		err := m.follower.sync(ctx)
		if err == nil && m.migrateMinor(ctx) {
			err = m.follower.sync(ctx) // a migration may have uncovered commits
		}
		if err == nil || m.position().IsCopy() {
			m.note(err)
			m.judgeAge()
			return m, nil
		}
		if !mayPass(err) || time.Now().After(deadline) || !parallel.Sleep(ctx, firstRetry) {
			return nil, fmt.Errorf("--postgres: %s; the data directory has no copy of the facts to start from", describe(err))
		}
	}
}

func (m *Member) loadCopy() error {
	if m.Copy == nil {
		return nil
	}
	content, err := m.Copy.Load(m.Holder.ReplaceWritten)
	switch {
	case err != nil:
		return err
	case content.IsCopy():
		m.documents.bodies = content.Documents
		m.progress.Store(&progress{content.Position, make(chan struct{})})
	case m.Holder.State().Len(live.Written) > 0 || len(content.Documents) > 0:
		return fmt.Errorf("%s holds facts that were written without --postgres; start without it, save them with "+
			"pdp facts export, move the file away, and import them into the fleet", m.Copy.Path())
	}
	return nil
}

// Run follows the database until ctx ends.
func (m *Member) Run(ctx context.Context) {
	var others sync.WaitGroup
	followed := make(chan struct{})
	others.Go(func() { m.keeper.run(followed) })
	others.Go(func() { m.keepUp(ctx) })
	others.Go(func() { m.keepMigrated(ctx) })
	others.Go(func() { m.follower.keepRenewing(ctx) })
	others.Go(func() { m.watchAge(ctx) })
	m.follower.run(ctx)
	m.keeper.save(sqlite.Edit{Position: m.position()})
	close(followed)
	others.Wait()
	m.follower.adoptRenewed()
	m.follower.disconnect()
}

func (m *Member) position() sqlite.Position { return m.progress.Load().Position }

func (m *Member) advance(position sqlite.Position) {
	previous := m.progress.Swap(&progress{position, make(chan struct{})})
	m.judgeAge()
	close(previous.passed)
}

// Await implements facts.Store.
func (m *Member) Await(ctx context.Context, token facts.Token) error {
	return m.awaitSync(ctx, token, time.Time{})
}

// awaitSync is like Await, but also waits for a sync that began after the given time. A database restored from a backup
// reuses version numbers, so the version alone does not prove that this server has the write.
func (m *Member) awaitSync(ctx context.Context, token facts.Token, after time.Time) error {
	for poked := false; ; poked = true {
		now := m.progress.Load()
		if token.Store != now.Store {
			return facts.ErrForeignToken
		}
		if token.Version <= now.Version && !now.SyncedAt.Before(after) {
			return nil
		}
		if !poked {
			parallel.Nudge(m.poked) // a notification may be lost, or never come through a connection pooler
		}
		select {
		case <-now.passed:
		case <-ctx.Done():
			return fmt.Errorf("%w with %s: it is at %s", facts.ErrNotActive, token, facts.Token{Store: now.Store, Version: now.Version})
		}
	}
}

func (m *Member) age() time.Duration { return max(0, time.Since(m.position().SyncedAt)) }

// watchAge marks the facts stale after MaxAge. It runs apart from the follower, which may hang on a dead connection.
func (m *Member) watchAge(ctx context.Context) {
	for m.MaxAge > 0 && parallel.Sleep(ctx, min(m.MaxAge/20, time.Second)) {
		m.judgeAge()
	}
}

func (m *Member) judgeAge() {
	if m.MaxAge == 0 {
		return
	}
	switch changed, stale := m.Holder.JudgeStale(func() bool { return m.age() > m.MaxAge }); {
	case changed && stale:
		m.Log.Error("the facts are older than --postgres-max-age, so every check is denied", "age", m.age().Round(time.Millisecond).String())
	case changed:
		m.Log.Info("the facts are fresh again")
	}
}

// note records how the last try to follow went, and logs when that changes.
func (m *Member) note(err error) {
	if errors.Is(err, context.Canceled) {
		return
	}
	if err == nil {
		if m.failure.Swap(nil) != nil {
			m.Log.Info("following the database again", "revision", m.Holder.Policy().Revision)
		}
	} else if m.failure.Swap(new(describe(err))) == nil {
		m.Log.Error("cannot follow the database; deciding from the last copy", "age", m.age().Round(time.Second).String(), "error", describe(err))
	}
}

const lostWrites = "the database went back in time and lost writes that were active, so a revocation may be undone; " +
	"the grant activity with the actor pdp lists what changed"

// Rewinds counts the times that the database was found to have lost writes.
func (m *Member) Rewinds() int64 { return m.rewinds.Load() }

// Warnings reports lost writes for a day.
func (m *Member) Warnings() []string {
	at := m.rewoundAt.Load()
	if at == nil || time.Since(*at) > 24*time.Hour {
		return nil
	}
	return []string{"at " + at.UTC().Format(time.RFC3339) + " " + lostWrites}
}

// Status describes a server's connection to its database.
type Status struct {
	Connected  bool      `json:"connected"`
	Token      string    `json:"token"`
	SyncedAt   time.Time `json:"synced_at"`
	AgeSeconds float64   `json:"age_seconds"`
	Stale      bool      `json:"stale"`
	FullLoads  int64     `json:"full_loads"`
	Error      string    `json:"error,omitempty"`
	CopyError  string    `json:"copy_error,omitempty"`

	MigrationError string `json:"migration_error,omitempty"`
}

// Status never waits.
func (m *Member) Status() Status {
	position, failure := m.position(), m.failure.Load()
	status := Status{
		Connected: failure == nil, Token: facts.Token{Store: position.Store, Version: position.Version}.String(),
		SyncedAt: position.SyncedAt.UTC(), AgeSeconds: m.age().Round(time.Millisecond).Seconds(),
		Stale: m.Holder.State().Stale(), FullLoads: m.loads.Load(),
	}
	if failure != nil {
		status.Error = *failure
	}
	if failure := m.keeper.failure.Load(); failure != nil {
		status.CopyError = *failure
	}
	if failure := m.migrationFailure.Load(); failure != nil {
		status.MigrationError = *failure
	}
	return status
}
