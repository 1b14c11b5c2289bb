package spicedb

import (
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"
)

// unsentBytes is how much of its answer a call may leave with grpc-go, which queues a message of any size for as long as
// the client takes. A call that has more waits for it to leave, and so still holds its memory.
const unsentBytes = 8 << 10

// send sends a message of the call's answer, whose memory the call must have counted if it is large.
func (c *call) send(stream grpc.ServerStream, message any) error {
	m := message.(proto.Message)
	size := proto.Size(m)
	c.work.Rest()
	c.unsent += size
	capacity := size
	if c.unsent >= unsentBytes {
		capacity = max(size, unsentBytes) // grpc-go returns no small buffer to its pool
	}
	encoded, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(make([]byte, 0, capacity), m)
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
	case <-stream.Context().Done():
		return stream.Context().Err()
	case <-time.After(stallTimeout):
		if size > quickBytes {
			c.intake.HangUp()
		}
		return errStalled
	}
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
