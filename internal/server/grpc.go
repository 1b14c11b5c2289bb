package server

import (
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
)

type grpcEndpoint struct {
	server     *grpc.Server
	guard      func(net.Listener) net.Listener
	endStreams context.CancelFunc
}

// listenGRPC registers a gRPC listener for the flag --NAME-addr, which also serves health and reflection.
func (s *server) listenGRPC(name, address string, newServer func(...grpc.ServerOption) *grpc.Server) {
	s.listeners = append(s.listeners, &listener{name: name, address: address, prepare: func(secure *tls.Config) endpoint {
		open, endStreams := context.WithCancel(context.Background())
		options, guard := s.intake.Door(callBytes[name]).GuardGRPC(secure)
		options = append(options, grpc.ConnectionTimeout(readHeaderTimeout), grpc.MaxHeaderListSize(maxHeaderBytes), grpc.StreamInterceptor(endingWith(open)))
		server, status := newServer(options...), health.NewServer()
		s.followHealth(open, status, slices.Collect(maps.Keys(server.GetServiceInfo())))
		grpc_health_v1.RegisterHealthServer(server, status)
		reflection.Register(server)
		s.onDrain = append(s.onDrain, status.Shutdown)
		return grpcEndpoint{server, guard, endStreams}
	}})
}

func (e grpcEndpoint) serve(socket net.Listener) error {
	if err := e.server.Serve(e.guard(socket)); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

func (e grpcEndpoint) close(ctx context.Context) error {
	e.endStreams()
	giveUp := context.AfterFunc(ctx, e.server.Stop)
	e.server.GracefulStop()
	if !giveUp() {
		return ctx.Err()
	}
	return nil
}

// endingWith cancels all streams when open is cancelled. A client that watches health never hangs up, so a graceful stop
// would otherwise always wait for its timeout.
func endingWith(open context.Context) grpc.StreamServerInterceptor {
	return func(service any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		ctx, cancel := context.WithCancel(stream.Context())
		defer cancel()
		defer context.AfterFunc(open, cancel)()
		return handler(service, boundStream{stream, ctx})
	}
}

type boundStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s boundStream) Context() context.Context { return s.ctx }
