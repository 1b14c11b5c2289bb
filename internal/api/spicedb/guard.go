package spicedb

import (
	"context"
	"fmt"
	"slices"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/rose-ash/pdp/internal/api/tokens"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
)

// stallTimeout is how long one message of a stream may take. A stream holds a snapshot or an import in memory.
const stallTimeout = 2 * time.Minute

var errStalled = status.Errorf(codes.DeadlineExceeded, "the client has neither sent nor taken a message for %s", stallTimeout)

// call is the state of one call.
type call struct {
	token  *tokens.Token
	work   *allowance.Work
	intake *intake.Call
	unsent int // bytes of the answer that may still be queued
	items  int // of a list, sent so far
}

type callKey struct{}

func callOf(ctx context.Context) *call { return ctx.Value(callKey{}).(*call) }

// guard wraps a method's handler. It authorizes the call before its request is read, and counts the call's memory until the
// answer has left.
func (a *API) guard(method string, desc grpc.StreamDesc) grpc.StreamDesc {
	handler, kind := desc.Handler, allowance.Bulk
	if method == v1.PermissionsService_CheckPermission_FullMethodName {
		kind = allowance.Check
	}
	desc.Handler = func(service any, stream grpc.ServerStream) (err error) {
		defer a.finish(method, &err)
		ctx := stream.Context()
		c := &call{work: a.Allowance.Start(ctx, kind), intake: intake.CallOf(ctx)}
		defer c.work.End()
		if c.token, err = a.authorize(ctx, method); err != nil {
			return err
		}
		if err := c.intake.Begin(); err != nil {
			return err
		}
		defer c.intake.End()
		if desc.ServerStreams || desc.ClientStreams {
			if err := c.intake.Linger(); err != nil {
				return err
			}
		}
		// A compressed answer would be a copy, of which nothing tells when it has left.
		if err := c.intake.SendUncompressed(ctx); err != nil {
			return err
		}
		return handler(service, &guardedStream{stream, context.WithValue(ctx, callKey{}, c), c, desc.ClientStreams})
	}
	return desc
}

// guardCalls returns the service with a guard around each method. A unary method becomes a stream of one message each way,
// which is the same on the wire, so that its guard lasts until the answer is sent.
func (a *API) guardCalls(service grpc.ServiceDesc) *grpc.ServiceDesc {
	streams := slices.Clone(service.Streams)
	for _, method := range service.Methods {
		streams = append(streams, grpc.StreamDesc{StreamName: method.MethodName, Handler: func(server any, stream grpc.ServerStream) error {
			answer, err := method.Handler(server, stream.Context(), stream.RecvMsg, nil)
			if err != nil {
				return err
			}
			const copies = 2 // the answer and its encoding
			if size := answer.(encodable).SizeVT(); size > quickBytes {
				if err := callOf(stream.Context()).work.Use(copies * size); err != nil {
					return err
				}
			}
			return stream.SendMsg(answer)
		}})
	}
	for i, stream := range streams {
		streams[i] = a.guard("/"+service.ServiceName+"/"+stream.StreamName, stream)
	}
	service.Methods, service.Streams = nil, streams
	return &service
}

type guardedStream struct {
	grpc.ServerStream
	ctx        context.Context
	call       *call
	isIncoming bool // the client sends many messages
}

func (s *guardedStream) Context() context.Context { return s.ctx }

func (s *guardedStream) SendMsg(message any) error { return s.call.send(s.ServerStream, message) }

func (s *guardedStream) RecvMsg(message any) error {
	s.call.work.Rest()
	if !s.isIncoming {
		return s.call.receive(s.ctx, message, true)
	}
	stalled := time.AfterFunc(stallTimeout, s.call.intake.Interrupt)
	err := s.call.receive(s.ctx, message, false)
	if !stalled.Stop() {
		return errStalled
	}
	return err
}

// finish must be deferred. It gives a handler's error or panic its status.
func (a *API) finish(method string, err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v", cause)
	}
	if *err == nil {
		return
	}
	answer := statusOf(*err)
	if answer.Code() == codes.Internal {
		a.Log.Error("a call of SpiceDB's API failed", "method", method, "error", *err)
	}
	*err = answer.Err()
}
