// Package auditsink keeps, reads and ships records of decisions.
//
// It is the log that pdp serve writes, in the same format: append-only, hash-chained, and open to
// plain SQL. The pdp audit commands work on a directory that this package wrote, and a [Reader]
// works on a server's data directory, also while the server runs.
package auditsink

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/audit/ship"
	"github.com/rose-ash/pdp/internal/audit/store"
	"github.com/rose-ash/pdp/internal/datadir"
)

// Options configure a [Log]. The zero value keeps every record for ever.
type Options struct {
	Fsync     bool          // flush each record to the disk before Append returns
	Retention time.Duration // remove records that are older; 0 for never
	MaxBytes  int64         // remove the oldest records when the log is larger; 0 for no cap
	Logger    *slog.Logger  // told of failures in the background; nil for slog.Default
}

// Log writes the records of one directory. Any number of goroutines may use it.
type Log struct {
	log    *store.Log
	lock   *datadir.Lock
	logger *slog.Logger
}

// Open opens the log in a directory, or makes both, private to their owner.
// It fails if another Log or a server has the directory.
func Open(dir string, options Options) (*Log, error) {
	if options.Retention < 0 || options.MaxBytes < 0 {
		return nil, errors.New("auditsink: Retention and MaxBytes cannot be negative")
	}
	if options.Logger == nil {
		options.Logger = slog.Default()
	}
	lock, err := datadir.Acquire(dir)
	if err != nil {
		return nil, err
	}
	keep := store.Retention{Decisions: options.Retention, MaxBytes: options.MaxBytes}
	log, err := store.Open(dir, store.Options{Fsync: options.Fsync, Retention: keep, Logger: options.Logger})
	if err != nil {
		return nil, errors.Join(err, lock.Release())
	}
	return &Log{log, lock, options.Logger}, nil
}

// Append returns once the operating system has the record, which then survives the death of the
// process. After an error the record is not in the log, and a later call may succeed.
func (l *Log) Append(record Record) error {
	if record.Time.IsZero() {
		record.Time = time.Now()
	}
	stored := record.stored()
	return l.log.Append(&stored)
}

// Ship hands send every record, in order and at least once, until ctx ends; it then sends what is
// left if it can do so in a few seconds. When send fails, it is tried again after a growing pause.
// The log remembers under name how far it has come, so the next Ship of that name goes on from there.
// Ship must return before Close is called.
func (l *Log) Ship(ctx context.Context, name string, send func(context.Context, []Record) error) error {
	lasting := context.WithoutCancel(ctx)
	shipper, err := ship.Start(lasting, l.log, destination{name, send}, l.logger)
	if err != nil {
		return err
	}
	<-ctx.Done()
	err = l.log.Flush()
	last, cancel := context.WithTimeout(lasting, 3*time.Second)
	defer cancel()
	shipper.Stop(last)
	return err
}

type destination struct {
	name string
	send func(context.Context, []Record) error
}

func (d destination) Name() string { return d.name }

func (d destination) Send(ctx context.Context, stored []*audit.Record) error {
	records := make([]Record, len(stored))
	for i, record := range stored {
		records[i] = recordOf(record)
	}
	return d.send(ctx, records)
}

// Close releases the directory. No record is lost if it fails, or is never called.
func (l *Log) Close() error { return errors.Join(l.log.Close(), l.lock.Release()) }

// Reader reads the log in a directory. It takes no lock, and sees every record that has been appended.
type Reader struct{ reader *store.Reader }

// OpenReader opens an existing log.
func OpenReader(dir string) (*Reader, error) {
	reader, err := store.OpenReader(dir)
	if err != nil {
		return nil, err
	}
	return &Reader{reader}, nil
}

// Records streams the records that a filter selects, oldest first. An error ends the stream.
func (r *Reader) Records(ctx context.Context, filter Filter) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		for stored, err := range r.reader.Records(ctx, filter.query()) {
			if err != nil {
				yield(Record{}, err)
			} else if !yield(recordOf(stored), nil) {
				return
			}
		}
	}
}

// Verify recomputes the hash chains. Its error names the first record that was changed or removed.
// The chains have no key, so they cannot show a change by someone who also rewrote them.
func (r *Reader) Verify(ctx context.Context) error {
	verdict, err := r.reader.Verify(ctx, store.Anchor{})
	if err != nil {
		return err
	}
	return verdict.Err()
}

// Close closes the log.
func (r *Reader) Close() error { return r.reader.Close() }
