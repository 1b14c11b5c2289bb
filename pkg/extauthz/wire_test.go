package extauthz

import (
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/routes"
)

// randomText has lengths on both sides of each step in a varint's size.
func randomText(r *rand.Rand) string {
	sizes := []int{0, 1, 7, 100 + r.IntN(40), 16370 + r.IntN(30)}
	return strings.Repeat(string(rune('a'+r.IntN(26))), sizes[r.IntN(len(sizes))])
}

func randomCheck(text func() string) *authv3.CheckRequest {
	texts := func() map[string]string { return map[string]string{text(): text(), text(): text()} }
	claims := func() *corev3.Metadata {
		return &corev3.Metadata{FilterMetadata: map[string]*structpb.Struct{text(): {Fields: map[string]*structpb.Value{text(): structpb.NewStringValue(text())}}}}
	}
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{
		Source:      &authv3.AttributeContext_Peer{Principal: text(), Service: text(), Certificate: text(), Labels: texts()},
		Destination: &authv3.AttributeContext_Peer{Principal: text()},
		Request: &authv3.AttributeContext_Request{Time: timestamppb.Now(), Http: &authv3.AttributeContext_HttpRequest{
			Id: text(), Method: text(), Path: text(), Host: text(), Scheme: text(), Query: text(), Fragment: text(), Size: -1,
			Protocol: text(), Body: text(), RawBody: []byte(text()), Headers: texts(),
			HeaderMap: &corev3.HeaderMap{Headers: []*corev3.HeaderValue{{Key: text(), Value: text()}, {Key: text(), RawValue: []byte(text())}}},
		}},
		ContextExtensions: texts(), MetadataContext: claims(), RouteMetadataContext: claims(),
		TlsSession: &authv3.AttributeContext_TLSSession{Sni: text()},
	}}
}

// compareDecoders holds decode against the generated type, on what that type can read.
func compareDecoders(t *testing.T, message []byte) {
	t.Helper()
	var c check
	c.decode(message)
	var generated authv3.CheckRequest
	if proto.Unmarshal(message, &generated) != nil {
		return
	}
	attributes := generated.GetAttributes()
	want, got := attributes.GetRequest().GetHttp(), &c.request
	if c.refusal != nil {
		if want != nil && len(got.Headers) < maxPairs && len(got.Extensions) < maxPairs {
			t.Fatalf("refused a valid check: %s", c.refusal.Detail)
		}
		return
	}
	body, _ := io.ReadAll(got.Body)
	var claims corev3.Metadata
	must(t, proto.Unmarshal(got.Metadata, &claims))
	extensions := map[string]string{}
	for _, pair := range got.Extensions {
		extensions[pair.Name] = pair.Value
	}
	for field, same := range map[string]bool{
		"http":       want != nil,
		"method":     got.Method == want.GetMethod(),
		"path":       got.Target == want.GetPath(),
		"host":       got.Host == want.GetHost(),
		"principal":  got.Principal == attributes.GetSource().GetPrincipal(),
		"body":       string(body) == rawOr(want.GetRawBody(), want.GetBody()),
		"extensions": maps.Equal(extensions, attributes.GetContextExtensions()),
		"metadata":   proto.Equal(&claims, attributes.GetMetadataContext()) || attributes.GetMetadataContext() == nil && len(got.Metadata) == 0,
		"headers":    sameHeaders(got.Headers, want),
	} {
		if !same {
			t.Errorf("the decoders differ on %s", field)
		}
	}
}

func rawOr(raw []byte, text string) string {
	if len(raw) > 0 {
		return string(raw)
	}
	return text
}

// sameHeaders allows for one difference: of a map's repeated key, decode keeps every value.
func sameHeaders(got routes.Pairs, request *authv3.AttributeContext_HttpRequest) bool {
	var want routes.Pairs
	for name, value := range request.GetHeaders() {
		want = append(want, routes.Pair{Name: strings.ToLower(name), Value: value})
	}
	for _, h := range request.GetHeaderMap().GetHeaders() {
		want = append(want, routes.Pair{Name: strings.ToLower(h.GetKey()), Value: rawOr(h.GetRawValue(), h.GetValue())})
	}
	missing := slices.ContainsFunc(want, func(p routes.Pair) bool { return !slices.Contains(got, p) })
	invented := slices.ContainsFunc(got, func(p routes.Pair) bool { _, count := want.Get(p.Name); return count == 0 })
	return !missing && !invented && len(got) >= len(want)
}

func TestDecodeAgreesWithTheGeneratedType(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	next := func() []byte { return marshal(t, randomCheck(func() string { return randomText(r) })) }
	for range 40 {
		compareDecoders(t, next())
		compareDecoders(t, append(next(), next()...)) // which protobuf reads as one merged message
	}
}

// generatedResponse says with the generated types what appendResponse should.
func generatedResponse(t *testing.T, c *check) *authv3.CheckResponse {
	var all, public []*corev3.HeaderValueOption
	for _, h := range c.answer.headers {
		all = append(all, &corev3.HeaderValueOption{
			Header: &corev3.HeaderValue{Key: h.name, Value: h.value}, Append: wrapperspb.Bool(false), //nolint:staticcheck // Envoy still obeys it first
			AppendAction: corev3.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD,
		})
		if h.public {
			public = append(public, all[len(all)-1])
		}
	}
	fields := map[string]any{
		"decision": decision.Effect(c.result.Allowed), "decision_id": c.result.ID, "revision": c.result.Revision,
		"reason": string(c.result.Reason), "route": c.question.Origin.Route, "dry_run": c.result.DryRun,
		"subject": c.question.Subject, "action": c.question.Action, "resource": c.question.Resource,
	}
	maps.DeleteFunc(fields, func(_ string, value any) bool { return value == "" || value == false })
	dynamic, err := structpb.NewStruct(fields)
	must(t, err)
	code := map[int]codes.Code{200: codes.OK, 401: codes.Unauthenticated, 403: codes.PermissionDenied}[c.answer.status]
	response := &authv3.CheckResponse{Status: status.New(code, "").Proto(), DynamicMetadata: dynamic}
	response.HttpResponse = &authv3.CheckResponse_DeniedResponse{DeniedResponse: &authv3.DeniedHttpResponse{
		Status: &typev3.HttpStatus{Code: typev3.StatusCode(c.answer.status)}, Headers: all, Body: c.answer.body,
	}}
	if c.answer.status == http.StatusOK {
		response.HttpResponse = &authv3.CheckResponse_OkResponse{OkResponse: &authv3.OkHttpResponse{
			Headers: all, ResponseHeadersToAdd: public, HeadersToRemove: c.answer.remove,
		}}
	}
	return response
}

func compareEncoders(t *testing.T, c *check) {
	t.Helper()
	var got authv3.CheckResponse
	must(t, proto.Unmarshal(appendResponse(nil, c), &got))
	if want := generatedResponse(t, c); !proto.Equal(&got, want) {
		t.Fatalf("got  %.500v\nwant %.500v", &got, want)
	}
}

func TestEncodeAgreesWithTheGeneratedType(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	text, flip := func() string { return randomText(r) }, func() bool { return r.IntN(2) == 0 }
	for range 100 {
		c := &check{
			question: decision.Request{Question: policy.Question{Subject: text(), Action: text(), Resource: text()}, Origin: decision.Origin{Route: text()}},
			result:   decision.Result{Allowed: flip(), DryRun: flip(), ID: text(), Revision: text(), Reason: decision.Reason(text())},
			answer:   answer{status: []int{200, 401, 403}[r.IntN(3)], body: text()},
		}
		for range r.IntN(4) {
			c.answer.headers = append(c.answer.headers, header{name: text(), value: text(), public: flip()})
			c.answer.remove = append(c.answer.remove, text())
		}
		compareEncoders(t, c)
	}
}

func FuzzCheck(f *testing.F) {
	f.Add(marshal(f, randomCheck(func() string { return "a" })))
	f.Add(marshal(f, checkRequest(sent{target: "/docs/1?a", headers: []string{"x-user: ann", "b3: 1"}}, false)))
	f.Add(marshal(f, checkRequest(sent{target: "/public/%C3%A9", headers: []string{"x-user: zoë", "x_pdp_proof: 1"}}, true)))
	service := &front{name: "grpc", decider: newService(f, testFacts, testRoutes)}
	f.Fuzz(func(t *testing.T, message []byte) {
		compareDecoders(t, message)
		var c check
		c.decode(message)
		service.decide(t.Context(), &c)
		compareEncoders(t, &c)
		if c.result.Reason == decision.InternalError || c.answer.passes() != (c.result.Reason == decision.Granted) {
			t.Errorf("status %d for %s: %s", c.answer.status, c.result.Reason, c.result.Detail)
		}
		for _, h := range c.answer.headers {
			if strings.ContainsFunc(h.value, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Errorf("%s: %q", h.name, h.value)
			}
		}
	})
}

// instant is a Decider that costs nothing, so that what is left is this package's.
type instant struct{ *decision.Service }

func (instant) Decide(_ context.Context, _ *policy.Policy, request *decision.Request, result *decision.Result) {
	*result = decision.Result{Allowed: request.Settled == "", Reason: decision.Granted, ID: "id", Revision: "revision", Line: "grant(user:ann, read, doc:1)"}
}

// browserCheck returns what grpc-go does for one check of a browser's request, less the transport.
func browserCheck(t testing.TB, decider decision.Decider) func() {
	s := sent{target: "/docs/1", headers: []string{"x-user: ann", "x-request-id: 5f0c2a9e"}}
	for i := range 10 {
		s.headers = append(s.headers, fmt.Sprintf("accept-%d: text/html,application/xhtml+xml", i))
	}
	message := mem.BufferSlice{mem.SliceBuffer(marshal(t, checkRequest(s, false)))}
	ctx := metadata.NewIncomingContext(t.Context(), metadata.Pairs(":authority", "pdp", "content-type", "application/grpc", "x-envoy-internal", "true"))
	f, receive := &front{name: "grpc", decider: decider}, func(into any) error { return codec{}.Unmarshal(message, into) }
	return func() {
		response, err := f.serveGRPC(nil, ctx, receive, nil)
		if err != nil {
			t.Fatal(err)
		}
		response.(mem.Buffer).Free()
	}
}

func BenchmarkCheck(b *testing.B) {
	service := newService(b, testFacts, testRoutes)
	for name, decider := range map[string]decision.Decider{"proxy alone": instant{service}, "with the decision": service} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for run := browserCheck(b, decider); b.Loop(); {
				run()
			}
		})
	}
}
