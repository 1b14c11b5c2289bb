package intake

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/rose-ash/pdp/internal/parallel/allowance"
)

const (
	// usualInput is the largest message or body that a call's own seat covers.
	usualInput = 4 << 10
	// smallInput is the largest that never waits behind others, so that an ordinary check or a revocation gets through.
	smallInput = 32 << 10
	// pieceBytes is how much of a large input must arrive for its client not to count as stalled.
	pieceBytes = 256 << 10
)

// Call is one request on a Door's listener. It is for one goroutine.
type Call struct {
	context.Context // the request's, which also gives this Call to CallOf

	conn       *conn
	seat, body seat
	bytes      int // of seat, without any input
	window     int // what the client can send of a large input while the call waits for room
	hasBody    bool
	isAdmitted bool

	interrupt func() // ends a read or a write that is blocked
	isEvicted atomic.Bool

	// Of a gRPC call.
	headerBytes int
	hasArrived  bool // whole, so no read of it can block
	isCovered   bool // it may do without a seat
	// These are here so that reading a message allocates nothing else.
	prefix [5]byte
	pieces pieces
}

type callKey struct{}

// CallOf returns the Call of a handler's context, or nil if its server has no Door.
func CallOf(ctx context.Context) *Call {
	c, _ := ctx.Value(callKey{}).(*Call)
	return c
}

// Value implements context.Context.
func (c *Call) Value(key any) any {
	if _, ok := key.(callKey); ok {
		return c
	}
	return c.Context.Value(key)
}

func (c *Call) init(ctx context.Context, on *conn, interrupt func()) {
	c.Context, c.conn, c.interrupt = ctx, on, interrupt
	c.seat, c.body = seat{line: &on.door.calls, owner: c}, seat{line: &on.door.bodies, owner: c}
}

// admit takes the seat of a gRPC call. It never waits, since a waiting call would hold what it waits for.
func (c *Call) admit(extraBytes int) error {
	if !c.take(extraBytes) {
		return c.seat.refuse()
	}
	return nil
}

func (c *Call) take(extraBytes int) bool {
	c.bytes = c.conn.door.callBytes + extraBytes
	c.isAdmitted = c.seat.resize(c.bytes)
	if c.isAdmitted {
		c.conn.traffic.admitted.Add(1)
	}
	return c.isAdmitted
}

// IsRefused reports whether an HTTP call found no room. It is false for a nil Call.
func (c *Call) IsRefused() bool { return c != nil && !c.isAdmitted }

// Linger is for a call that may take long. It fails with allowance.ErrBusy while there is still room for quick ones, such
// as checks and revocations. A nil Call may always linger.
func (c *Call) Linger() error {
	if c == nil || c.seat.mayLinger() {
		return nil
	}
	return c.seat.refuse()
}

// End gives back all that the call has.
func (c *Call) End() {
	if !c.isAdmitted {
		return
	}
	c.isAdmitted = false
	c.seat.leave()
	if c.hasBody {
		c.body.leave()
	}
	c.conn.traffic.admitted.Add(-1)
}

func (c *Call) evict() {
	c.isEvicted.Store(true)
	c.interrupt()
}

// resume ends a wait for the client, which had that outcome.
func (c *Call) resume(outcome error) error {
	if !c.seat.resume() || c.hasBody && !c.body.resume() || c.isEvicted.Load() {
		return allowance.ErrBusy
	}
	return outcome
}

// makeRoom takes room for an input, in place of the call's last one. The call may be evicted while it waits.
func (c *Call) makeRoom(size int, patience time.Duration) error {
	if size <= usualInput {
		return nil
	}
	if !c.isAdmitted {
		if err := c.Begin(); err != nil {
			return err
		}
	}
	const copies = 3 // a handler parses a small input without asking the allowance
	beside := c.window
	if size <= smallInput {
		beside = copies * size
	}
	if size > smallInput && !c.seat.mayLinger() || !c.seat.resize(c.bytes+beside) {
		return c.seat.refuse()
	}
	if size <= smallInput {
		return nil
	}
	c.hasBody = true
	c.seat.await()
	hasRoom := false
	retry(patience, func() bool {
		hasRoom = c.body.resize(size)
		return hasRoom || c.isEvicted.Load() || c.Err() != nil
	})
	switch {
	case hasRoom:
		return nil
	case c.isEvicted.Load():
		return allowance.ErrBusy
	}
	return c.body.refuse()
}

// readExactly reads an input whose size is known.
func (c *Call) readExactly(from io.Reader, size int, patience time.Duration) ([]byte, error) {
	if err := c.makeRoom(size, patience); err != nil {
		return nil, err
	}
	input := make([]byte, size)
	_, err := c.fill(input, from)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return input, err
}

// readAtMost reads an input of unknown size. Unless that proves small, it takes room for the limit.
func (c *Call) readAtMost(from io.Reader, limit int, patience time.Duration) (input []byte, err error) {
	for _, size := range [...]int{usualInput, smallInput, limit} {
		size = min(size, limit)
		if err := c.makeRoom(size, patience); err != nil {
			return nil, err
		}
		grown := make([]byte, size)
		kept := copy(grown, input)
		n, err := c.fill(grown[kept:], from)
		input = grown[:kept+n]
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
	}
	return input, nil
}

// fill reads until p is full. Unlike io.ReadFull, it keeps an input's end apart from its being cut short.
func (c *Call) fill(p []byte, from io.Reader) (filled int, err error) {
	for next := 0; filled < len(p) && err == nil; {
		if c.hasBody && filled >= next {
			next = filled + pieceBytes
			c.seat.await()
			c.body.await()
		}
		var n int
		n, err = from.Read(p[filled:min(len(p), filled+pieceBytes)])
		filled += n
	}
	if filled == len(p) {
		return filled, nil
	}
	return filled, err
}
