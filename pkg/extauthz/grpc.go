package extauthz

import (
	"context"
	"errors"
	"fmt"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/mem"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
)

const (
	// maxCheckBytes is the largest check that is decided. A larger one is denied.
	maxCheckBytes = 8 << 20
	// maxMessageBytes is where grpc-go itself fails the call, which nothing can turn into a deny.
	// It lies far above what a proxy buffers. A server with an intake has no such limit.
	maxMessageBytes = 128 << 20

	streamWorkers = 64 // calls beyond these get a new goroutine, whose stack must first grow
	streamWindow  = 1 << 20
	connWindow    = 16 << 20
)

// GRPCServer returns a new server that has envoy.service.auth.v3.Authorization, and to which you
// may add services. The options must not replace its codec. A unary interceptor sees each check,
// but not its messages, which are never built: the request is nil and the response opaque.
func (a *Authorizer) GRPCServer(options ...grpc.ServerOption) *grpc.Server {
	defaults := []grpc.ServerOption{
		grpc.ForceServerCodecV2(codec{encoding.GetCodecV2(proto.Name)}),
		grpc.MaxRecvMsgSize(maxMessageBytes),
		grpc.NumStreamWorkers(streamWorkers),
		// Static windows avoid the pings that grpc-go would send to size them dynamically.
		grpc.StaticStreamWindowSize(streamWindow),
		grpc.StaticConnWindowSize(connWindow),
		// By default grpc-go hangs up on an Envoy that has connection_keepalive set.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Millisecond, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 2 * time.Minute, Timeout: 20 * time.Second}),
	}
	server := grpc.NewServer(append(defaults, options...)...)
	service := authv3.Authorization_ServiceDesc
	f := a.front(decision.FrontGRPC)
	service.Methods = []grpc.MethodDesc{{MethodName: "Check", Handler: f.serveGRPC}}
	server.RegisterService(&service, nil)
	return server
}

func (f *front) serveGRPC(_ any, ctx context.Context, receive func(any) error, interceptor grpc.UnaryServerInterceptor) (any, error) { //nolint:revive // grpc-go fixes the order
	c := newCheck()
	defer c.release()
	var err error
	if call := intake.CallOf(ctx); call != nil {
		defer call.End()
		err = c.receive(ctx, call)
	} else {
		err = receive(c)
	}
	if err != nil {
		return nil, err // the transport failed
	}
	if interceptor == nil {
		return f.respond(ctx, c), nil
	}
	info := &grpc.UnaryServerInfo{FullMethod: authv3.Authorization_Check_FullMethodName}
	return interceptor(ctx, nil, info, func(ctx context.Context, _ any) (any, error) { return f.respond(ctx, c), nil })
}

// receive reads a check through the server's intake. A check for which there is no room is denied unread.
func (c *check) receive(ctx context.Context, call *intake.Call) error {
	var message []byte
	err := call.BeginQuick()
	if err == nil {
		message, err = call.Receive(ctx, intake.Limits{Bytes: maxCheckBytes, Patience: longestWait, AnswersInTime: true, IsLast: true})
	}
	switch {
	case err == nil:
		c.decode(message)
	case errors.Is(err, allowance.ErrBusy):
		c.refuseAsBusy()
	case errors.Is(err, intake.ErrTooLong):
		c.refuseAsTooLarge()
	default:
		return err
	}
	return nil
}

func (c *check) refuseAsTooLarge() {
	c.refuse(fmt.Sprintf("the check is larger than %d MiB", maxCheckBytes>>20))
}

func (f *front) respond(ctx context.Context, c *check) mem.Buffer {
	c.request.Wait = waitWithin(envoysDefaultTimeout)
	if deadline, ok := ctx.Deadline(); ok {
		c.request.Wait = waitWithin(time.Until(deadline))
	}
	f.decide(ctx, c)
	c.answer.fitEnvoysLimit(len(c.request.Headers))
	const usualResponseBytes = 4096 // above the size below which grpc-go pools nothing
	pool := mem.DefaultBufferPool()
	buffer := pool.Get(usualResponseBytes)
	*buffer = appendResponse((*buffer)[:0], c)
	return mem.NewBuffer(buffer, pool)
}

// codec reads and writes checks itself, and leaves other messages to the usual codec.
type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(message any) (mem.BufferSlice, error) {
	if encoded, ok := message.(mem.Buffer); ok {
		return mem.BufferSlice{encoded}, nil
	}
	return c.CodecV2.Marshal(message)
}

// Unmarshal never fails on a check: an error here would be an RPC error, not a deny.
func (c codec) Unmarshal(data mem.BufferSlice, message any) error {
	into, ok := message.(*check)
	switch {
	case !ok:
		return c.CodecV2.Unmarshal(data, message)
	case data.Len() > maxCheckBytes:
		into.refuseAsTooLarge()
	default:
		into.decode(data.Materialize())
	}
	return nil
}
