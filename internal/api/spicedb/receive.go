package spicedb

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/parallel/intake"
)

const (
	// memoryPerByte is about what a write needs at its peak for each byte of its request, and the most that decoding takes.
	memoryPerByte = 40
	// quickBytes is the size of a request that waits for no other call, so that a revocation gets through.
	quickBytes = 32 << 10
	// roomPatience is how long a large message may wait for room to arrive in.
	roomPatience = 5 * time.Second
)

// receive reads a message and validates it. It counts the memory that a large message leads to before it decodes one, which
// also takes a turn on a core.
func (c *call) receive(ctx context.Context, message any, isLast bool) error {
	defer c.intake.Decoded()
	data, err := c.intake.Receive(ctx, intake.Limits{Bytes: maxMessageBytes, Patience: roomPatience, IsLast: isLast})
	if errors.Is(err, intake.ErrTooLong) {
		return status.Errorf(codes.ResourceExhausted, "the message is larger than %d MiB; send less at a time", maxMessageBytes>>20)
	}
	if err == nil && len(data) > quickBytes {
		err = c.work.Use(memoryPerByte * len(data))
	}
	if err != nil {
		return err
	}
	if err := proto.Unmarshal(data, message.(proto.Message)); err != nil {
		return status.Errorf(codes.Internal, "the message cannot be decoded: %v", err)
	}
	if len(data) > quickBytes {
		parallel.Yield()
	}
	return validate(message)
}

// validate applies the rules that the protocol's own definition states. After it, no required field is nil.
func validate(message any) (err error) {
	if m, ok := message.(interface{ Validate() error }); ok {
		err = m.Validate()
	}
	if m, ok := message.(interface{ HandwrittenValidate() error }); ok && err == nil {
		err = m.HandwrittenValidate()
	}
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	return nil
}
