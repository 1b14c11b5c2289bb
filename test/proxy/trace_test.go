package proxy_test

import (
	"context"
	"encoding/hex"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracev1 "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"

	"github.com/rose-ash/pdp/internal/testkit"
)

// receiver is an OTLP endpoint for both pdp and Envoy.
type receiver struct {
	collector.UnimplementedTraceServiceServer
	addr  string
	spans sync.Map // *tracev1.Span by its id
}

func newReceiver(t *testing.T) *receiver {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	r, server := &receiver{addr: listener.Addr().String()}, grpc.NewServer()
	collector.RegisterTraceServiceServer(server, r)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return r
}

func (r *receiver) Export(_ context.Context, batch *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	for _, resource := range batch.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				r.spans.Store(hex.EncodeToString(span.GetSpanId()), span)
			}
		}
	}
	return new(collector.ExportTraceServiceResponse), nil
}

// await returns the first span that fits, once it has come.
func (r *receiver) await(t *testing.T, what string, fits func(id string, span *tracev1.Span) bool) (found *tracev1.Span) {
	t.Helper()
	testkit.Eventually(t, what, func() bool {
		for id, span := range r.spans.Range {
			if fits(id.(string), span.(*tracev1.Span)) {
				found = span.(*tracev1.Span)
			}
		}
		return found != nil
	})
	return found
}

func attributes(span *tracev1.Span) (all []string) {
	for _, attribute := range span.GetAttributes() {
		all = append(all, attribute.GetKey()+"="+attribute.GetValue().GetStringValue())
	}
	return all
}

const (
	callersTrace = "0af7651916cd43dd8448eb211c80319c"
	callersSpan  = "b7ad6b7169203331"
)

// traceDecision sends a request within the caller's trace, and checks the span of its decision. It
// returns the id of that span's parent or, when edits make Envoy trace, its name.
func traceDecision(t *testing.T, p proxy, r *receiver, edits ...string) (parent string) {
	s := start(t, p, setup{edits: edits, env: []string{
		"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=http://" + r.addr, "OTEL_EXPORTER_OTLP_PROTOCOL=grpc", "OTEL_BSP_SCHEDULE_DELAY=20",
	}})
	got := s.send(t, "PUT /blog/posts/welcome", "x-user: ann", "traceparent: 00-"+callersTrace+"-"+callersSpan+"-01")
	expect(t, got, 200)
	span := r.await(t, "pdp's span", func(_ string, span *tracev1.Span) bool {
		return slices.Contains(attributes(span), "pdp.decision_id="+got.Header.Get("X-Pdp-Decision-Id"))
	})
	for _, want := range []string{
		"pdp.subject=user:ann", "pdp.action=edit", "pdp.resource=post:welcome", "pdp.decision=allow", "pdp.reason=granted",
		"pdp.proof=" + got.Header.Get("X-Pdp-Proof"), "pdp.revision=" + got.Header.Get("X-Pdp-Revision"),
	} {
		if !slices.Contains(attributes(span), want) {
			t.Errorf("the span lacks %s: %q", want, attributes(span))
		}
	}
	if trace := hex.EncodeToString(span.GetTraceId()); trace != callersTrace {
		t.Errorf("the span is in the trace %s", trace)
	}
	parent = hex.EncodeToString(span.GetParentSpanId())
	if len(edits) > 0 {
		check := r.await(t, "the parent of pdp's span", func(id string, _ *tracev1.Span) bool { return id == parent })
		return check.GetName()
	}
	return parent
}

func TestSpanJoinsTheClientsTrace(t *testing.T) {
	for _, p := range []proxy{envoyGRPC, envoyHTTP} {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			if parent := traceDecision(t, p, newReceiver(t)); parent != callersSpan {
				t.Errorf("the parent is %s", parent)
			}
		})
	}
}

func TestSpanIsAChildOfEnvoysCheck(t *testing.T) {
	const tracing = `stat_prefix: ingress
                tracing:
                  provider:
                    name: envoy.tracers.opentelemetry
                    typed_config:
                      "@type": type.googleapis.com/envoy.config.trace.v3.OpenTelemetryConfig
                      service_name: envoy
                      grpc_service: {envoy_grpc: {cluster_name: otlp}}`
	const flushAtOnce = `layered_runtime:
  layers: [{name: test, static_layer: {tracing.opentelemetry.min_flush_spans: 1}}]
static_resources:`
	for _, p := range []proxy{envoyGRPC, envoyHTTP} {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			r := newReceiver(t)
			cluster := `  clusters:
    - name: otlp
      http2_protocol_options: {}
      load_assignment:
        cluster_name: otlp
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: ` + port(r.addr) + `}}}}]}]`
			parent := traceDecision(t, p, r, "stat_prefix: ingress", tracing, "static_resources:", flushAtOnce, "  clusters:", cluster)
			if !strings.HasPrefix(parent, "async ") {
				t.Errorf("the parent is Envoy's span %q, and not that of its check", parent)
			}
		})
	}
}
