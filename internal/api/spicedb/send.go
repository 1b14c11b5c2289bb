package spicedb

import (
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"

	"github.com/rose-ash/pdp/internal/parallel"
)

// unsentBytes is how much of its answer a call may leave with grpc-go, which queues a message of any size for as long as
// the client takes. A call that has more waits for it to leave, and so still holds its memory.
const unsentBytes = 8 << 10

// promptDeparture is how long a call keeps its turn on a core while it waits for that. If it always gave the turn up, a list
// would queue behind all other calls for each few messages.
const promptDeparture = time.Millisecond

// encodable is every message of the protocol. Encoding cannot yield the core, and these methods are the quickest at it.
type encodable interface {
	SizeVT() int
	MarshalToSizedBufferVT(buffer []byte) (int, error)
}

// send sends a message of the call's answer, whose memory the call must have counted if it is large.
func (c *call) send(stream grpc.ServerStream, message any) error {
	m := message.(encodable)
	size := m.SizeVT()
	c.unsent += size
	capacity := size
	if c.unsent >= unsentBytes {
		capacity = max(size, unsentBytes) // grpc-go returns no small buffer to its pool
	}
	encoded := make([]byte, size, capacity)
	_, err := m.MarshalToSizedBufferVT(encoded)
	switch {
	case err != nil:
		return err
	case c.unsent < unsentBytes:
		return stream.SendMsg(mem.SliceBuffer(encoded))
	}
	c.unsent = 0
	left := make(departure)
	if err := stream.SendMsg(mem.NewBuffer(&encoded, left)); err != nil {
		return err
	}
	select {
	case <-left:
		return nil
	case <-time.After(promptDeparture):
		c.work.Rest()
	}
	select {
	case <-left:
		return nil
	case <-stream.Context().Done():
		return stream.Context().Err()
	case <-time.After(stallTimeout):
		if size > quickBytes {
			c.intake.HangUp()
		}
		return errStalled
	}
}

// sendItem sends one message of a list. Once the list has proved long, the rest is made in turns on a core.
func sendItem[T any](stream grpc.ServerStreamingServer[T], item *T) error {
	c := callOf(stream.Context())
	if err := stream.Send(item); err != nil {
		return err
	}
	parallel.YieldEvery(8, c.items)
	c.items++
	if c.unsent > 0 {
		return nil
	}
	return c.work.Continue()
}

// departure is the pool of one buffer. It is closed when grpc-go has written or dropped that buffer.
type departure chan struct{}

func (departure) Get(size int) *[]byte { return new(make([]byte, size)) }
func (d departure) Put(*[]byte)        { close(d) }

// codec passes on what send has encoded, and leaves the messages of other services to the usual codec.
type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(message any) (mem.BufferSlice, error) {
	if encoded, ok := message.(mem.Buffer); ok {
		return mem.BufferSlice{encoded}, nil
	}
	return c.CodecV2.Marshal(message)
}
