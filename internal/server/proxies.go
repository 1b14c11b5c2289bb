package server

import (
	"context"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/pkg/extauthz"
)

// startDeciding creates the authorizer that the proxy listeners and the API share.
func (s *server) startDeciding(context.Context) error {
	if s.config.dryRun {
		s.log.Warn("dry run: every proxied request is let through")
	}
	s.authorizer = extauthz.New(s.watcher, extauthz.Options{
		DryRun: s.config.dryRun, Tracer: s.telemetry.Tracer, Meter: s.meter, Logger: s.log, Audit: s.audit,
	})
	s.authorizer.Internal().(*decision.Service).Allowance = s.allowance
	return nil
}

// startProxies adds the two listeners that proxies ask.
func (s *server) startProxies(context.Context) error {
	if extauthz.Dialect(s.config.proxy) == extauthz.IngressNginx && s.active.Policy().Routes.UsesHosts() {
		s.log.Warn("behind ingress-nginx a client can choose the host that pdp sees; do not let host alone tell an open route from a closed one")
	}
	s.listenGRPC("grpc", s.config.grpcAddr, s.authorizer.GRPCServer)
	checks := s.authorizer.HTTPServer(extauthz.Dialect(s.config.proxy)).Handler
	s.listenHTTP("http", s.config.httpAddr, checks, checks.ServeHTTP) // it denies a check for which there is no room
	return nil
}
