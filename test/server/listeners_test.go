package server_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/rose-ash/pdp/internal/testkit"
)

// rawConn speaks HTTP/1.1 by hand, for what net/http's client would not send.
type rawConn struct {
	net.Conn
	reader *bufio.Reader
}

func connect(t *testing.T, address string) rawConn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { conn.Close() })
	return rawConn{conn, bufio.NewReader(conn)}
}

func (c rawConn) exchange(t *testing.T, text string) (status int, closing bool) {
	t.Helper()
	go func() { _, _ = io.WriteString(c, text) }() // the server may answer before it has read all
	response, err := http.ReadResponse(c.reader, nil)
	must(t, err)
	defer response.Body.Close()
	return response.StatusCode, response.Close
}

func TestTheCheckListenerAnswersNothingButChecks(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, blog(t))
	for _, line := range []string{"GET /healthz", "GET /readyz", "GET /metrics", "GET /v1/status", "OPTIONS *", "GET //posts/1"} {
		if status, _ := connect(t, s.HTTPAddr).exchange(t, line+" HTTP/1.1\r\nHost: blog\r\nX-User: ann\r\n\r\n"); status != http.StatusForbidden {
			t.Errorf("%s: status %d", line, status)
		}
	}
	huge := "GET /posts/1 HTTP/1.1\r\nHost: blog\r\nX-User: ann\r\nX-Pad: " + strings.Repeat("x", 1<<20+8192) + "\r\n\r\n"
	if status, _ := connect(t, s.HTTPAddr).exchange(t, huge); status != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("headers over the limit: status %d", status)
	}
}

func TestGRPCReflection(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, blog(t))
	stream, err := grpc_reflection_v1.NewServerReflectionClient(dial(t, s.GRPCAddr, nil)).ServerReflectionInfo(t.Context())
	must(t, err)
	must(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{
		MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: "envoy.service.auth.v3.Authorization"},
	}))
	reply, err := stream.Recv()
	must(t, err)
	if len(reply.GetFileDescriptorResponse().GetFileDescriptorProto()) == 0 {
		t.Errorf("reflection: %v", reply)
	}
}

func TestUnixSockets(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "pdp") // t.TempDir may be too long for a socket's path
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	grpcPath, apiPath, plainPath := filepath.Join(dir, "grpc"), filepath.Join(dir, "api"), filepath.Join(dir, "plain")
	args := []string{"--grpc-addr", "unix:" + grpcPath, "--api-addr", "unix://" + apiPath, "--socket-mode", "0600", "--drain", "0s"}

	crashed, _ := start(t, serveCommand(t, blog(t), args...))
	crashed.Kill()
	p, bound := start(t, serveCommand(t, blog(t), args...))
	requireRefusal(t, serveCommand(t, blog(t), args...), "address already in use")

	if got, err := askGRPC(t.Context(), dial(t, bound["grpc"], nil), "ann", "/posts/1"); err != nil || got.proof != annsProof {
		t.Errorf("gRPC: %+v, %v", got, err)
	}
	client := &http.Client{Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("unix", apiPath)
	}}}
	if got, err := askAPI(client, "http://pdp"+annsCheck); err != nil || !got.passed {
		t.Errorf("API: %+v, %v", got, err)
	}
	if info, err := os.Stat(grpcPath); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket: %v, %v", info, err)
	}
	if code := p.Stop(); code != 0 {
		t.Errorf("exit status %d", code)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}

	replace(t, plainPath, "precious")
	requireRefusal(t, serveCommand(t, blog(t), "--grpc-addr", "unix:"+plainPath), "--grpc-addr")
	if testkit.ReadFile(t, plainPath) != "precious" {
		t.Error("a plain file was replaced")
	}
}

const checkBody = `{"subject":"user:ann","action":"read","resource":"post:1"}`

// holdRequest returns once the API is waiting for checkBody.
func holdRequest(t *testing.T, s *testkit.Server) rawConn {
	t.Helper()
	conn := connect(t, s.APIAddr)
	head := fmt.Sprintf("POST /v1/check HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(checkBody))
	if status, _ := conn.exchange(t, head); status != http.StatusContinue {
		t.Fatalf("status %d", status)
	}
	return conn
}

func TestDrainFailsNoRequest(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, blog(t), "--drain", "1h", "--stop-timeout", "1h")
	watch, err := grpc_health_v1.NewHealthClient(dial(t, s.GRPCAddr, nil)).Watch(t.Context(),
		&grpc_health_v1.HealthCheckRequest{Service: "envoy.service.auth.v3.Authorization"})
	must(t, err)
	requireHealth := func(want grpc_health_v1.HealthCheckResponse_ServingStatus) {
		if got, err := watch.Recv(); err != nil || got.GetStatus() != want {
			t.Fatalf("gRPC health: %v, %v; want %v", got, err, want)
		}
	}
	requireHealth(grpc_health_v1.HealthCheckResponse_SERVING)
	l := startLoad(t, everyFront(t, s, func(answer) error { return nil })...)
	l.awaitMore(t)

	must(t, s.Signal(syscall.SIGTERM))
	requireHealth(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	if testkit.Healthy(s.Health("/readyz")) || !testkit.Healthy(s.Health("/healthz")) {
		t.Error("a draining server must be alive and not ready")
	}
	if status, closing := connect(t, s.HTTPAddr).exchange(t, "GET /posts/1 HTTP/1.1\r\nHost: blog\r\nX-User: ann\r\n\r\n"); status != http.StatusOK || !closing {
		t.Errorf("a check while draining: status %d, Connection: close is %v", status, closing)
	}
	l.awaitMore(t)
	l.stop()

	held := holdRequest(t, s)
	must(t, s.Signal(syscall.SIGTERM)) // a second signal ends the drain
	testkit.Eventually(t, "the listener to close", func() bool { return !testkit.Listening(s.APIAddr) })
	if status, _ := held.exchange(t, checkBody); status != http.StatusOK {
		t.Errorf("the request in flight: status %d", status)
	}
	if code := s.Wait(); code != 0 {
		t.Errorf("exit status %d", code)
	}
}

func TestAStuckRequestCannotHoldTheServer(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, blog(t), "--drain", "10ms", "--stop-timeout", "100ms")
	holdRequest(t, s)
	if code := s.Stop(); code != 0 || !strings.Contains(s.Output(), "outlasted --stop-timeout") {
		t.Errorf("exit status %d", code)
	}
}

func TestInterruptSkipsTheDrain(t *testing.T) {
	t.Parallel()
	s := testkit.Serve(t, blog(t), "--drain", "1h")
	must(t, s.Signal(os.Interrupt))
	if code := s.Wait(); code != 0 {
		t.Errorf("exit status %d", code)
	}
}
