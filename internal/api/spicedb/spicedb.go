// Package spicedb serves SpiceDB's gRPC API, authzed.api.v1. It translates and decides nothing: checks go to the decider,
// look-ups to package lookup, and writes to the store of facts.
package spicedb

import (
	"log/slog"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/keepalive"

	"github.com/rose-ash/pdp/internal/api/tokens"
	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/policy/live"
)

// The limits that SpiceDB has by default, so that a client that works here works there.
const (
	DefaultMaxBatch = 1000
	maxChecks       = 10_000
	maxExportPage   = 10_000
)

// maxMessageBytes leaves room for the largest batch of long ids.
const maxMessageBytes = 8 << 20

// Options is what the services need.
type Options struct {
	Decider decision.Decider
	Store   facts.Store
	Schemas *facts.Schemas
	// Allowance is the memory and the cores that large calls share.
	Allowance *allowance.Allowance
	Log       *slog.Logger
	Tokens    tokens.Finder // nil makes the API read-only and open to all
	// Wait is how long a call waits for this server to become as fresh as it asks.
	Wait time.Duration
	// MaxBatch limits the updates and the preconditions of a write, and the limit that a call may ask for.
	MaxBatch int
}

// API is the permissions, schema and watch services.
type API struct {
	v1.UnimplementedPermissionsServiceServer
	v1.UnimplementedSchemaServiceServer
	v1.UnimplementedWatchServiceServer
	Options

	storeID string
	history *live.History
}

// New makes the store keep its history, so it must come before the store's first write.
func New(options Options) (_ *API, err error) {
	a := &API{Options: options}
	a.storeID, a.history, err = options.Store.KeepHistory(options.Wait)
	return a, err
}

// Server returns a new server that has the services, and to which the caller may add others. The options must put it
// behind an intake.
func (a *API) Server(options ...grpc.ServerOption) *grpc.Server {
	server := grpc.NewServer(append(options,
		grpc.ForceServerCodecV2(codec{encoding.GetCodecV2(proto.Name)}),
		// Workers keep their grown stacks, and static windows need no pings to size them.
		grpc.NumStreamWorkers(64),
		grpc.StaticConnWindowSize(16<<20),
		// Clients keep a quiet watch alive with pings, and the server's own find a client that has gone.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 2 * time.Minute}),
	)...)
	server.RegisterService(a.guardCalls(v1.PermissionsService_ServiceDesc), a)
	server.RegisterService(a.guardCalls(v1.SchemaService_ServiceDesc), a)
	server.RegisterService(a.guardCalls(v1.WatchService_ServiceDesc), a)
	server.RegisterService(a.guardCalls(experimentalService()), a)
	return server
}
