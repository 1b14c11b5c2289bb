package postgres

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/parallel"
)

// follower keeps up with the database on one connection, from one goroutine at a time.
type follower struct {
	*Member

	conn     *pgx.Conn      // nil when there is none
	store    string         // the id of the fleet that conn leads to
	renewed  chan *pgx.Conn // holds a newer connection, to take the place of conn
	notified atomic.Bool    // a commit was announced since the last sync began
}

func (f *follower) run(ctx context.Context) {
	backoff := parallel.Backoff{First: firstRetry, Longest: lastRetry}
	for ctx.Err() == nil {
		err := f.sync(ctx)
		f.note(err)
		if err == nil {
			backoff.Reset()
			f.keeper.refresh(f.Holder.State(), f.position(), f.documents.all)
			if f.waitForNews(ctx) == nil {
				continue
			}
			f.disconnect()
		}
		f.waitToRetry(ctx, backoff.Next())
	}
}

// waitToRetry pauses before the next attempt. A caller waiting for a token shortens the pause, down to a minimum.
func (f *follower) waitToRetry(ctx context.Context, pause time.Duration) {
	over := time.After(pause)
	parallel.Sleep(ctx, firstRetry/2)
	select {
	case <-over:
	case <-f.poked:
	case <-ctx.Done():
	}
}

// waitForNews returns when the database notifies, when a caller waits for a token, or when it is time to poll.
func (f *follower) waitForNews(ctx context.Context) error {
	if f.notified.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, f.Poll)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		select {
		case <-f.poked:
			cancel()
		case <-ctx.Done():
		}
	}()
	err := f.conn.PgConn().WaitForNotification(ctx)
	cancel()
	<-watched // if the goroutine consumed a poke, the next sync serves it
	if !f.conn.IsClosed() {
		return nil
	}
	return err
}

// sync activates everything that was committed before it began.
func (f *follower) sync(ctx context.Context) (err error) {
	defer func() {
		if err != nil {
			f.disconnect()
		}
	}()
	select {
	case <-f.poked:
	default:
	}
	f.adoptRenewed()
	if f.conn == nil {
		if f.conn, f.store, err = f.connect(ctx); err != nil {
			return err
		}
	}
	f.notified.Store(false)
	from := f.position()
	if !from.IsCopy() {
		return f.loadAll(ctx)
	}
	if err := f.catchUp(ctx, from); !errors.Is(err, errGap) {
		return err
	}
	f.Log.Info("the change log does not continue from this server's facts, or is too long; loading them all")
	isLost, err := hasLost(ctx, f.conn, from)
	if err == nil {
		err = f.loadAll(ctx)
	}
	if err == nil && isLost {
		f.rewinds.Add(1)
		f.rewoundAt.Store(new(time.Now()))
		f.Log.Error(lostWrites, "last_lost_token", facts.Token{Store: from.Store, Version: from.Version}.String())
	}
	return err
}
