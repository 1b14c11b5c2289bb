package server_test

import (
	"context"
	"encoding/hex"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync"
	"testing"

	metricsservice "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	traceservice "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracev1 "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/rose-ash/pdp/internal/testkit"
)

// collector is an OTLP endpoint.
type collector struct {
	mutex   sync.Mutex
	spans   []*tracev1.Span
	metrics map[string]bool
}

type traceReceiver struct {
	traceservice.UnimplementedTraceServiceServer
	*collector
}

func (c traceReceiver) Export(_ context.Context, sent *traceservice.ExportTraceServiceRequest) (*traceservice.ExportTraceServiceResponse, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, resource := range sent.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			c.spans = append(c.spans, scope.GetSpans()...)
		}
	}
	return &traceservice.ExportTraceServiceResponse{}, nil
}

type metricsReceiver struct {
	metricsservice.UnimplementedMetricsServiceServer
	*collector
}

func (c metricsReceiver) Export(_ context.Context, sent *metricsservice.ExportMetricsServiceRequest) (*metricsservice.ExportMetricsServiceResponse, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, resource := range sent.GetResourceMetrics() {
		for _, scope := range resource.GetScopeMetrics() {
			for _, metric := range scope.GetMetrics() {
				c.metrics[metric.GetName()] = true
			}
		}
	}
	return &metricsservice.ExportMetricsServiceResponse{}, nil
}

func (c *collector) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var spans traceservice.ExportTraceServiceRequest
	var metrics metricsservice.ExportMetricsServiceRequest
	switch {
	case r.URL.Path == "/v1/traces" && proto.Unmarshal(body, &spans) == nil:
		_, _ = traceReceiver{collector: c}.Export(r.Context(), &spans)
	case r.URL.Path == "/v1/metrics" && proto.Unmarshal(body, &metrics) == nil:
		_, _ = metricsReceiver{collector: c}.Export(r.Context(), &metrics)
	default:
		w.WriteHeader(http.StatusBadRequest)
	}
}

func (c *collector) listen(t *testing.T, protocol string) (url string) {
	t.Helper()
	if protocol != "grpc" {
		web := httptest.NewServer(c)
		t.Cleanup(web.Close)
		return web.URL
	}
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	server := grpc.NewServer()
	traceservice.RegisterTraceServiceServer(server, traceReceiver{collector: c})
	metricsservice.RegisterMetricsServiceServer(server, metricsReceiver{collector: c})
	go func() { _ = server.Serve(socket) }()
	t.Cleanup(server.Stop)
	return "http://" + socket.Addr().String()
}

// requireSpan finds the one span of a trace, and holds it against the wanted attributes.
func (c *collector) requireSpan(t *testing.T, trace, parent string, want map[string]string) {
	t.Helper()
	for _, span := range c.spans {
		if hex.EncodeToString(span.GetTraceId()) != trace {
			continue
		}
		got := map[string]string{}
		for _, attribute := range span.GetAttributes() {
			got[attribute.GetKey()] = attribute.GetValue().GetStringValue()
		}
		for key, value := range want {
			if got[key] != value || value == "" {
				t.Errorf("trace %s: %s = %q, want %q", trace, key, got[key], value)
			}
		}
		if got := hex.EncodeToString(span.GetParentSpanId()); got != parent {
			t.Errorf("trace %s: the parent is %s", trace, got)
		}
		return
	}
	t.Errorf("no span joined trace %s", trace)
}

func TestSpansAndMetricsReachAnOTLPEndpoint(t *testing.T) {
	t.Parallel()
	const parent = "00f067aa0ba902b7"
	trace := func(digit string) string { return strings.Repeat(digit, 32) }
	for _, protocol := range []string{"grpc", "http/protobuf"} {
		t.Run(protocol, func(t *testing.T) {
			c := &collector{metrics: map[string]bool{}}
			s := testkit.ServeEnv(t, []string{
				"OTEL_EXPORTER_OTLP_ENDPOINT=" + c.listen(t, protocol), "OTEL_EXPORTER_OTLP_PROTOCOL=" + protocol,
			}, blog(t), "--drain", "0s")

			ctx := metadata.AppendToOutgoingContext(t.Context(), "traceparent", "00-"+trace("1")+"-"+parent+"-01")
			allowed, err := askGRPC(ctx, dial(t, s.GRPCAddr, nil), "ann", "/posts/1")
			must(t, err)
			testkit.Get(t, "http://"+s.HTTPAddr+"/posts/1", "x-user", "bob", "b3", trace("2")+"-"+parent+"-1")
			testkit.Get(t, s.API(annsCheck), "traceparent", "00-"+trace("3")+"-"+parent+"-01")
			testkit.Get(t, "http://"+s.HTTPAddr+"/posts/%FF", "x-user", "\xff") // must not spoil its batch
			if code := s.Stop(); code != 0 {                                    // stopping flushes
				t.Fatalf("exit status %d", code)
			}

			c.mutex.Lock()
			defer c.mutex.Unlock()
			if len(c.spans) != 4 {
				t.Errorf("%d spans for 4 decisions", len(c.spans))
			}
			c.requireSpan(t, trace("1"), parent, map[string]string{
				"pdp.subject": "user:ann", "pdp.action": "read", "pdp.resource": "post:1", "pdp.decision": "allow", "pdp.reason": "granted",
				"pdp.proof": annsProof, "pdp.revision": allowed.revision, "pdp.decision_id": allowed.id, "pdp.route": "post",
			})
			c.requireSpan(t, trace("2"), parent, map[string]string{"pdp.decision": "deny", "pdp.reason": "no_grant", "pdp.front": "http"})
			c.requireSpan(t, trace("3"), parent, map[string]string{"pdp.proof": annsProof, "pdp.front": "api"})
			for _, name := range []string{"pdp.decisions", "pdp.decision.duration", "pdp.policy.reloads", "pdp.policy.facts"} {
				if !c.metrics[name] {
					t.Errorf("the metric %s was not exported", name)
				}
			}
		})
	}
}

func TestACollectorThatIsDownCostsNoDecision(t *testing.T) {
	t.Parallel()
	s := testkit.ServeEnv(t, []string{"OTEL_EXPORTER_OTLP_ENDPOINT=http://" + testkit.FreeAddr(t)}, blog(t), "--drain", "0s")
	if got := testkit.Get(t, "http://"+s.HTTPAddr+"/posts/1", "x-user", "ann"); got.Status != http.StatusOK {
		t.Errorf("status %d", got.Status)
	}
	if code := s.Stop(); code != 0 || !strings.Contains(s.Output(), "telemetry") {
		t.Errorf("exit status %d; want 0 and a warning", code)
	}
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, blog(t))
	base := "http://" + s.HTTPAddr
	testkit.Get(t, base+"/posts/1", "x-user", "ann")
	testkit.Get(t, base+"/posts/1", "x-user", "ann")
	testkit.Get(t, base+"/posts/clients-text", "Host", "clients-text")
	testkit.Do(t, "CLIENTS-TEXT", base+"/clients-text", nil, "x-user", "clients-text")
	testkit.Get(t, s.API("/v1/check?subject=clients-text&action=clients-text&resource=clients-text"))

	for series, want := range map[string]float64{
		`pdp_decisions_total{anonymous="false",effect="allow",front="http",reason="granted",route="post"}`: 2,
		`pdp_decisions_total{anonymous="true",effect="deny",front="http",reason="no_grant",route="post"}`:  1,
		`pdp_decisions_total{anonymous="false",effect="deny",front="http",reason="no_route",route=""}`:     1,
		`pdp_decisions_total{anonymous="false",effect="deny",front="api",reason="no_grant",route=""}`:      1,
		`pdp_decision_duration_seconds_count{front="http"}`:                                                4,
		"pdp_policy_loaded_timestamp_seconds":                                                              float64(statusOf(t, s).LoadedAt.Unix()),
		"pdp_dry_run":                                                                                      0,
	} {
		if got := sample(t, s, series); got != want {
			t.Errorf("%s = %v, want %v", series, got, want)
		}
	}
	page := testkit.Get(t, s.Health("/metrics")).Body
	if strings.Contains(strings.ToLower(page), "clients-text") {
		t.Error("a client's text became a label")
	}
	lint := exec.Command(testkit.Tool(t, "promtool"), "check", "metrics")
	lint.Stdin = strings.NewReader(page)
	testkit.MustRun(t, lint)
}

func TestCollectorSettings(t *testing.T) {
	t.Parallel()
	paced := testkit.ServeEnv(t, []string{"GOGC="}, blog(t))
	if percent := sample(t, paced, "go_gc_gogc_percent"); percent <= 100 {
		t.Errorf("GOGC is %v for a small policy", percent)
	}
	chosen := testkit.ServeEnv(t, []string{"GOGC=77", "GOMEMLIMIT=512MiB"}, blog(t))
	if sample(t, chosen, "go_gc_gogc_percent") != 77 || sample(t, chosen, "go_gc_gomemlimit_bytes") != 512<<20 {
		t.Error("the operator's GOGC and GOMEMLIMIT did not win")
	}
}
