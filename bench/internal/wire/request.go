// Package wire loads an ext_authz gRPC server on loopback, and holds the server that does nothing.
package wire

import (
	"fmt"
	"strconv"
	"strings"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/rose-ash/pdp/bench/internal/workload"
)

// SubjectHeader carries a check's subject.
const SubjectHeader = "x-user"

// Routes is the routes.yaml that turns a request back into its check.
const Routes = `subject:
  - header: ` + SubjectHeader + `
routes:
  - name: bench
    path: /r/{action}/{resource}
    action: "{action}"
    resource: "{resource}"
`

// Path is the URL path that asks a check.
func Path(c workload.Check) string { return "/r/" + c.Action + "/" + c.Resource }

// SplitPath undoes Path.
func SplitPath(path string) (action, resource string) {
	action, resource, _ = strings.Cut(strings.TrimPrefix(path, "/r/"), "/")
	return action, resource
}

// checkRequest is what Envoy sends for a browser's GET: much more than a route reads.
func checkRequest(c workload.Check, serial int) *authv3.CheckRequest {
	const host = "shop.example"
	http := &authv3.AttributeContext_HttpRequest{
		Id: strconv.Itoa(7e18 + serial), Method: "GET", Scheme: "https", Host: host, Path: Path(c), Protocol: "HTTP/2",
	}
	http.Headers = map[string]string{
		":method": http.Method, ":scheme": http.Scheme, ":authority": host, ":path": http.Path,
		SubjectHeader:       c.Subject,
		"user-agent":        "Mozilla/5.0 (Macintosh; Intel Mac OS X 14.7; rv:140.0) Gecko/20100101 Firefox/140.0",
		"accept":            "text/html,application/xhtml+xml,image/webp,*/*;q=0.8",
		"accept-language":   "en-US,en;q=0.7",
		"accept-encoding":   "gzip, br, zstd",
		"x-forwarded-proto": http.Scheme,
		"x-forwarded-for":   loopback,
		"x-request-id":      fmt.Sprintf("%08x-0000-4000-8000-00000000c0de", serial),
	}
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{
		Source:          peerAt(40000 + uint32(serial%20000)),
		Destination:     peerAt(443),
		Request:         &authv3.AttributeContext_Request{Time: timestamppb.Now(), Http: http},
		MetadataContext: &corev3.Metadata{},
	}}
}

func peerAt(port uint32) *authv3.AttributeContext_Peer {
	socket := &corev3.SocketAddress{Address: loopback, PortSpecifier: &corev3.SocketAddress_PortValue{PortValue: port}}
	return &authv3.AttributeContext_Peer{Address: &corev3.Address{Address: &corev3.Address_SocketAddress{SocketAddress: socket}}}
}
