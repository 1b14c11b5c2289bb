package extauthz_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/http/httptest"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/rose-ash/pdp/pkg/extauthz"
	"github.com/rose-ash/pdp/pkg/policyload"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func ExampleAuthorizer_GRPCServer() {
	watcher := must(policyload.Watch("testdata/blog", policyload.Options{}))
	defer watcher.Close()
	server := extauthz.New(watcher, extauthz.Options{
		Record: func(d extauthz.Decision) error {
			_, err := fmt.Println(d.Subject, d.Action, d.Resource, d.Reason)
			return err
		},
	}).GRPCServer()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()

	// What Envoy does for each request:
	conn := must(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()
	response := must(authv3.NewAuthorizationClient(conn).Check(context.Background(), &authv3.CheckRequest{
		Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{
			Http: &authv3.AttributeContext_HttpRequest{Method: "PUT", Path: "/posts/42", Headers: map[string]string{"x-user": "bob"}},
		}},
	}))
	fmt.Println(response.GetDeniedResponse().GetStatus().GetCode())
	// Output:
	// user:bob edit post:42 no_grant
	// Forbidden
}

func ExampleAuthorizer_HTTPServer() {
	watcher := must(policyload.Watch("testdata/blog", policyload.Options{}))
	defer watcher.Close()
	server := extauthz.New(watcher, extauthz.Options{}).HTTPServer(extauthz.Nginx)

	// What nginx asks for each request:
	check := httptest.NewRequest(http.MethodGet, "/", nil)
	check.Header.Set("X-Original-Method", "PUT")
	check.Header.Set("X-Original-URI", "/posts/42")
	check.Header.Set("X-User", "ann")
	answer := httptest.NewRecorder()
	server.Handler.ServeHTTP(answer, check)
	fmt.Println(answer.Code, answer.Header().Get("X-Pdp-Proof"))
	// Output: 200 member_of(user:ann, group:editors); grant(group:editors, edit, post:42)
}
