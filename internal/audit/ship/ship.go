// Package ship sends audit records on, in order and at least once.
package ship

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/parallel"
)

// Outbox is a log that remembers how far each destination has come.
type Outbox interface {
	audit.Source
	Cursor(ctx context.Context, destination string) (int64, error)
	SetCursor(destination string, seq int64) error
	// Flush makes every appended record available for shipping.
	Flush() error
	// Settled gives the last seq that may be sent, and a channel that is closed when it may have risen.
	Settled() (int64, <-chan struct{})
}

const (
	batchSize  = 512
	firstRetry = 250 * time.Millisecond
	lastRetry  = 30 * time.Second
	// longestPause limits what a destination may ask for.
	longestPause = time.Hour
	// LastShipment is the least time to allow Stop.
	LastShipment = 3 * time.Second
)

// Shipper feeds one destination. The log is its queue, so an outage costs no memory and delays no decision.
type Shipper struct {
	outbox      Outbox
	destination Destination
	logger      *slog.Logger

	cursor, failures, skipped, rejected atomic.Int64

	failure   atomic.Pointer[string]
	rejection atomic.Pointer[Rejection]
	rejecting int // records rejected since one was last taken

	cancel         context.CancelFunc
	stopping, done chan struct{}
}

// Status is the state of a Shipper. The counts begin at Start.
type Status struct {
	Destination string `json:"destination"`
	Backlog     int64  `json:"backlog"`
	Failures    int64  `json:"failures"`
	Skipped     int64  `json:"skipped"`  // records that were pruned before they could be sent
	Rejected    int64  `json:"rejected"` // records that the destination will never take
	Error       string `json:"error,omitempty"`

	LastRejection *Rejection `json:"last_rejection,omitempty"`
}

// Rejection is a request in which the destination rejected some or all of the records.
type Rejection struct {
	FirstSeq int64  `json:"first_seq"`
	LastSeq  int64  `json:"last_seq"`
	Cause    string `json:"cause"`
}

// Start ships from where the destination left off, until Stop. ctx bounds the start alone.
func Start(ctx context.Context, outbox Outbox, destination Destination, logger *slog.Logger) (*Shipper, error) {
	cursor, err := outbox.Cursor(ctx, destination.Name())
	if err != nil {
		return nil, err
	}
	s := &Shipper{
		outbox: outbox, destination: destination, logger: logger.With("destination", destination.Name()),
		stopping: make(chan struct{}), done: make(chan struct{}),
	}
	s.cursor.Store(cursor)
	ctx, s.cancel = context.WithCancel(context.WithoutCancel(ctx))
	go s.run(ctx)
	return s, nil
}

// Status never waits.
func (s *Shipper) Status() Status {
	settled, _ := s.outbox.Settled()
	status := Status{
		Destination: s.destination.Name(), Backlog: max(0, settled-s.cursor.Load()), Failures: s.failures.Load(),
		Skipped: s.skipped.Load(), Rejected: s.rejected.Load(), LastRejection: s.rejection.Load(),
	}
	if failure := s.failure.Load(); failure != nil {
		status.Error = *failure
	}
	return status
}

// Stop sends what is left, and retries failures, until ctx ends. The rest waits for the next Start. An error says that
// the newest records could not be taken from the journal.
func (s *Shipper) Stop(ctx context.Context) error {
	defer s.cancel()
	err := s.outbox.Flush()
	close(s.stopping)
	select {
	case <-s.done:
	case <-ctx.Done():
		if status := s.Status(); status.Backlog > 0 {
			s.logger.Error("stopping before all audit records are shipped; they wait in the data directory, and are lost if it is removed",
				"records", status.Backlog, "error", cmp.Or(status.Error, "the destination did not take them in time"))
		}
	}
	return err
}

func (s *Shipper) run(ctx context.Context) {
	defer close(s.done)
	backoff := parallel.Backoff{First: firstRetry, Longest: lastRetry}
	for stopping := s.stopping; ; {
		settled, changed := s.outbox.Settled()
		before := s.cursor.Load()
		err := s.catchUp(ctx, settled)
		if ctx.Err() != nil || err == nil && stopping == nil {
			return
		}
		var retry <-chan time.Time
		if err == nil || s.cursor.Load() > before {
			backoff.Reset()
		}
		if err != nil {
			s.fail(err)
			changed, retry = nil, time.After(backoff.Next())
		}
		if asked, ok := errors.AsType[throttled](err); ok && !parallel.Sleep(ctx, min(asked.pause, longestPause)) {
			return
		}
		select {
		case <-changed:
		case <-retry:
		case <-stopping:
			stopping, backoff = nil, parallel.Backoff{First: firstRetry, Longest: time.Second}
		case <-ctx.Done():
			return
		}
	}
}

func (s *Shipper) fail(err error) {
	s.failures.Add(1)
	if s.failure.Swap(new(err.Error())) == nil {
		s.logger.Error("shipping audit records failed; they wait in the log", "error", err)
	}
}

func (s *Shipper) catchUp(ctx context.Context, settled int64) error {
	for cursor := s.cursor.Load(); cursor < settled; cursor = s.cursor.Load() {
		records, err := audit.Collect(ctx, s.outbox, audit.Query{Filter: audit.Filter{After: cursor, Before: settled + 1}, Limit: batchSize})
		if err != nil {
			return err
		}
		if len(records) == 0 {
			s.advance(settled, 0)
			s.saveCursor()
		}
		for len(records) > 0 {
			receipt, err := s.destination.Send(ctx, records)
			if err != nil {
				return err
			}
			s.accept(receipt, records[:receipt.Count])
			records = records[receipt.Count:]
		}
	}
	return nil
}

// accept moves past the records of a receipt. The cursor is saved only once the destination takes something. If it
// rejects everything because of a wrong setting, the restart that corrects the setting therefore sends it all again.
func (s *Shipper) accept(receipt Receipt, records []*audit.Record) {
	first, last := records[0].Seq, records[len(records)-1].Seq
	if receipt.Rejected > 0 {
		s.rejected.Add(int64(receipt.Rejected))
		s.rejection.Store(&Rejection{first, last, receipt.Cause})
		if s.rejecting == 0 {
			s.logger.Error("the destination rejected audit records; they stay in the log",
				"records", receipt.Rejected, "first_seq", first, "last_seq", last, "error", receipt.Cause)
		}
	}
	if s.failure.Swap(nil) != nil {
		s.logger.Info("shipping audit records works again")
	}
	s.advance(last, len(records))
	if receipt.Rejected == len(records) {
		s.rejecting += len(records)
		return
	}
	if s.rejecting > 1 {
		s.logger.Error("the destination rejected a run of audit records; they stay in the log", "records", s.rejecting, "last_seq", first-1)
	}
	s.rejecting = 0
	s.saveCursor()
}

// advance moves the cursor to a seq, past the given number of records.
func (s *Shipper) advance(seq int64, records int) {
	if skipped := seq - s.cursor.Load() - int64(records); skipped > 0 {
		s.skipped.Add(skipped)
		s.logger.Error("audit records were pruned before they could be shipped", "records", skipped)
	}
	s.cursor.Store(seq)
}

func (s *Shipper) saveCursor() {
	if err := s.outbox.SetCursor(s.destination.Name(), s.cursor.Load()); err != nil {
		s.logger.Debug("the cursor could not be saved, so a restart may ship some records again", "error", err)
	}
}
