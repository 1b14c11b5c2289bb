// Package allowance shares a server's memory and cores among the calls that need much of them. It knows no front end.
//
// A front end starts a [Work] for each call, and ends it when the answer has left:
//
//	work := shared.Start(ctx, allowance.Bulk)
//	defer work.End()
//	err := work.Reserve(bytes) // before it allocates much
//	err = work.Use(0)          // before it computes, and now and then in a long loop
//	work.Rest()                // before it waits for a client or a disk
//
// A Work is also the Meter of an engine request, so evaluation does the same by itself. A call that needs little touches
// no shared state.
package allowance

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// Errors of a Work, for errors.Is. Any other error is that of its context.
var (
	ErrBusy     = errors.New("the server is too busy")
	ErrTooLarge = errors.New("the call needs more memory than the server's limit leaves for one")
	ErrFull     = errors.New("the facts fill the server's memory limit")
)

// RetryAfter is how long a caller should wait after ErrBusy.
const RetryAfter = time.Second

// Allowance is the memory and the cores that large calls share. A nil Allowance limits nothing.
type Allowance struct {
	mu sync.Mutex
	memory
	turns
}

// New makes an allowance for a process with a memory limit and a number of cores.
func New(limit int64, cores int) *Allowance {
	a := &Allowance{}
	a.Observe(limit, 0, 0, cores)
	return a
}

// Observe updates the limit and the cores, and takes the bytes that the last garbage collection found alive. Up to
// passing of those may belong to connections and arriving requests, which are counted elsewhere.
func (a *Allowance) Observe(limit, live, passing int64, cores int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.cores = cores
	a.observe(limit, live, passing)
	a.grantMemory()
	a.grantTurns()
}

// Status is the state of an Allowance.
type Status struct {
	Bytes     int64 `json:"bytes"`
	HeldBytes int64 `json:"held_bytes"`
	Waiting   int   `json:"waiting"` // calls, for memory or for a core
	Refused   int64 `json:"refused"` // calls, since the start
}

func (a *Allowance) Status() Status {
	a.mu.Lock()
	defer a.mu.Unlock()
	return Status{a.full(), a.held, len(a.needy) + len(a.queue), a.refused}
}

// Kind says how urgent a Work is.
type Kind int

const (
	Check Kind = iota // one decision, which someone's request waits for
	Bulk              // anything else
)

// Work is what one call has drawn. It is for one goroutine.
type Work struct {
	allowance *Allowance
	ctx       context.Context
	kind      Kind
	granted   chan struct{} // receives once for each wait that succeeds

	used   int64         // bytes, the free ones included
	kept   int64         // bytes that outlast the call
	waited time.Duration // for memory
	queued time.Duration // for turns
	uses   int
	inTurn bool

	// Others read these under the allowance's lock.
	held, wanted int64
	began        time.Time // to ask for turns
	turnBegan    time.Time
	served       time.Duration
}

// Start begins a call's work, which stops when ctx ends.
func (a *Allowance) Start(ctx context.Context, kind Kind) *Work {
	return &Work{allowance: a, ctx: ctx, kind: kind}
}

// Use counts bytes that the call has already allocated, and lets others have the core if its turn is over. It fails once
// the caller has left.
func (w *Work) Use(bytes int) error {
	if err := w.ctx.Err(); err != nil || w.allowance == nil {
		return err
	}
	if err := w.draw(int64(bytes), true); err != nil {
		return err
	}
	w.uses++
	if w.kind == Check && w.uses <= freeUses && w.used < CostlyBytes {
		return nil
	}
	if err := w.takeTurn(); err != nil {
		w.Release(bytes)
		return err
	}
	return nil
}

// AwaitTurn is Use(0) for a check that is already known to be slow, and so gets no time without a turn.
func (w *Work) AwaitTurn() error {
	w.uses = max(w.uses, freeUses)
	return w.Use(0)
}

// Continue is Use(0) for a stream that has just delivered a part. Its patience starts again, since a stream may last for hours.
func (w *Work) Continue() error {
	w.queued = 0
	return w.Use(0)
}

// Reserve waits briefly until the call may allocate about that many bytes. An estimate above the most that one call may
// have is cut down to that, so the call runs alone.
func (w *Work) Reserve(bytes int) error {
	if w.allowance == nil {
		return nil
	}
	return w.draw(int64(bytes), false)
}

// End gives back all that the call has.
func (w *Work) End() {
	w.Rest()
	w.Release(int(w.used))
	if !w.began.IsZero() {
		w.allowance.mu.Lock()
		defer w.allowance.mu.Unlock()
		w.leave(&w.allowance.long)
		w.began = time.Time{}
	}
}

// await waits for a grant. After an error, withdraw has taken the work out of its line; it returns false if the grant came first.
func (w *Work) await(timeout time.Duration, withdraw func() bool) (err error) {
	if len(w.granted) > 0 {
		<-w.granted
		return nil
	}
	select {
	case <-w.granted:
		return nil
	case <-w.ctx.Done():
		err = w.ctx.Err()
	case <-time.After(timeout):
		err = ErrBusy
	}
	a := w.allowance
	a.mu.Lock()
	defer a.mu.Unlock()
	if !withdraw() {
		<-w.granted
		return nil
	}
	if errors.Is(err, ErrBusy) {
		a.refused++
	}
	return err
}

func (w *Work) join(line *[]*Work) {
	if w.granted == nil {
		w.granted = make(chan struct{}, 1)
	}
	*line = append(*line, w)
}

func (w *Work) leave(line *[]*Work) (wasThere bool) {
	at := slices.Index(*line, w)
	if at >= 0 {
		*line = slices.Delete(*line, at, at+1)
	}
	return at >= 0
}
