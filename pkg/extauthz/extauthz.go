// Package extauthz answers a proxy's authorization checks from a policy directory, inside your own
// program. It is the code behind pdp serve: routes.yaml turns each request into a question, and
// the answer carries the x-pdp-* headers.
//
// Whatever a client can provoke is a deny, never an error, which a proxy may be set to let through.
package extauthz

import (
	"net/http"
	"time"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"

	"github.com/rose-ash/pdp/internal/bridge"
	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/proxy"
	"github.com/rose-ash/pdp/pkg/policyload"
)

// Options are all optional.
type Options struct {
	// DryRun lets every request through. Headers, spans and records still have the true decision.
	DryRun bool
	// Tracer makes one span for each decision, in the caller's trace.
	Tracer trace.Tracer
	// Record is given each decision before the proxy is, from many goroutines at once.
	// An error turns the answer into a deny.
	Record func(Decision) error
}

// Decision is the record of one check. A request that was refused may lack some of the three names.
type Decision struct {
	ID                        string
	Time                      time.Time
	Route                     string
	Subject, Action, Resource string
	Allowed                   bool
	Reason                    string // such as granted, denied, no_grant or no_route
	Detail                    string // why a request was refused
	Proof                     string // as in the header x-pdp-proof
	Revision                  string
}

// Authorizer decides checks by the policy that a watcher has in force.
type Authorizer struct{ service *decision.Service }

// New makes an Authorizer. If routes.yaml names key sets by URL, it waits a few seconds for them.
func New(watcher *policyload.Watcher, options Options) *Authorizer {
	service := &decision.Service{Current: bridge.CurrentPolicy(watcher), Tracer: options.Tracer, DryRun: options.DryRun}
	if options.Record != nil {
		service.Recorder = recorder(options.Record)
	}
	service.Policy().Routes.FetchKeys(3 * time.Second)
	return &Authorizer{service}
}

// GRPCServer returns a new server that has envoy.service.auth.v3.Authorization, and to which you
// may add services. The options must not replace its codec. A unary interceptor sees each check,
// but not its messages, which are never built: the request is nil and the response opaque.
func (a *Authorizer) GRPCServer(options ...grpc.ServerOption) *grpc.Server {
	server := grpc.NewServer(append(proxy.ServerOptions(), options...)...)
	proxy.RegisterGRPC(server, a.service)
	return server
}

// Dialect is the way in which a proxy describes a request over HTTP.
type Dialect string

// The dialects. A server with any other denies everything.
const (
	Envoy       Dialect = "envoy"        // the check has the request's own method, target and host
	Nginx       Dialect = "nginx"        // X-Original-Method, -URI and -Host
	ForwardAuth Dialect = "forward-auth" // X-Forwarded-Method, -Uri and -Host: Caddy and Traefik
)

// HTTPServer returns a new server that takes every request for a check. Serve nothing else from
// it: a proxy would read any other 200 as an allow.
func (a *Authorizer) HTTPServer(dialect Dialect) *http.Server {
	return &http.Server{
		Handler:                      proxy.NewHandler(a.service, proxy.Dialect(dialect)),
		DisableGeneralOptionsHandler: true, // or "OPTIONS *" would get a 200
		ReadHeaderTimeout:            10 * time.Second,
	}
}

type recorder func(Decision) error

func (record recorder) Record(_ *policy.Policy, request *decision.Request, result *decision.Result) error {
	return record(Decision{
		ID: result.ID, Time: result.Time, Route: request.Origin.Route,
		Subject: request.Subject, Action: request.Action, Resource: request.Resource,
		Allowed: result.Allowed, Reason: string(result.Reason), Detail: result.Detail,
		Proof: result.Line, Revision: result.Revision,
	})
}
