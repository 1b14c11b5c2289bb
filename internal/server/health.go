package server

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/parallel"
)

// startHealth serves probes on their own port, because a proxy would read a 200 from a check listener as an allow.
func (s *server) startHealth(context.Context) error {
	router := chi.NewRouter()
	router.Use(middleware.GetHead)
	router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	router.Get("/readyz", s.serveReadiness)
	router.Method(http.MethodGet, "/metrics", s.telemetry.Metrics)
	// In a pod this port is open to the network, and no proxy keeps connections to it.
	s.listenHTTP("health", s.config.healthAddr, router, api.Busy).IdleTimeout = 2 * time.Minute
	return nil
}

func (s *server) serveReadiness(w http.ResponseWriter, r *http.Request) {
	if !s.ready.Load() {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	cause := s.missingKeys()
	if cause == "" && r.URL.Query().Get("exclude") != "deciding" {
		cause = s.deniesEverything()
	}
	if cause != "" {
		http.Error(w, "not ready: "+cause, http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ready\n")
}

// deniesEverything says why no request can be allowed now, or returns "". It names no file or fact, since the health
// listener is open to all.
func (s *server) deniesEverything() string {
	switch {
	case s.config.dryRun: // every proxied request passes
	case s.active.Policy().Closed != "":
		return "every check is denied with facts_unavailable; /v1/status has the cause"
	case s.audit != nil && s.audit.Internal().Denying():
		return "every check is denied with audit_unavailable; /v1/status has the cause"
	}
	return ""
}

// followHealth keeps gRPC's health in step with /readyz until ctx ends. Once the server drains, status ignores it.
func (s *server) followHealth(ctx context.Context, status *health.Server, services []string) {
	update := func() {
		serving := grpc_health_v1.HealthCheckResponse_SERVING
		if s.deniesEverything() != "" {
			serving = grpc_health_v1.HealthCheckResponse_NOT_SERVING
		}
		status.SetServingStatus("", serving)
		for _, service := range services {
			status.SetServingStatus(service, serving)
		}
	}
	update()
	go parallel.Every(ctx, time.Second, update)
}
