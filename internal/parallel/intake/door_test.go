package intake

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
)

func roomyDoor() *Door {
	in := new(Intake)
	in.Resize(64*mib, 0)
	return in.Door(16 * kib)
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	socket, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func TestATokenInMetadataCostsAFewTimesItsSize(t *testing.T) {
	const tokenBytes = 8 * kib
	door := roomyDoor()
	options, guard := door.GuardGRPC(nil)
	server, socket := grpc.NewServer(options...), listen(t)
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	go func() { _ = server.Serve(guard(socket)) }()
	defer server.Stop()
	client, err := grpc.NewClient(socket.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", strings.Repeat("x", tokenBytes))
	watch, err := grpc_health_v1.NewHealthClient(client).Watch(ctx, &grpc_health_v1.HealthCheckRequest{})
	if err == nil {
		_, err = watch.Recv()
	}
	if err != nil {
		t.Fatal(err)
	}
	if cost := door.calls.takePeak() - int64(door.callBytes); cost < tokenBytes || cost > 4*tokenBytes {
		t.Errorf("a token of %d bytes costs %d", tokenBytes, cost)
	}
}

func TestABodyOfUnknownLengthWaitsForASeatAndIsThenRefused(t *testing.T) {
	door := roomyDoor()
	holder := seat{line: &door.calls}
	holder.resize(int(door.calls.size))
	served := func() int {
		ctx := context.WithValue(t.Context(), connKey{}, &conn{door: door})
		r, w := httptest.NewRequestWithContext(ctx, http.MethodPost, "/", io.MultiReader()), httptest.NewRecorder()
		r.ProtoMajor = 2
		admitting(http.NotFoundHandler(), http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusServiceUnavailable)
		})).ServeHTTP(w, r)
		return w.Code
	}
	began := time.Now()
	if code := served(); code != http.StatusServiceUnavailable || time.Since(began) < burstPatience || door.calls.refused != 1 {
		t.Errorf("without room: %d after %s, and %d refusals", code, time.Since(began), door.calls.refused)
	}
	holder.leave()
	if code := served(); code != http.StatusNotFound || door.calls.held != 0 {
		t.Errorf("with room: %d, and %d bytes are still held", code, door.calls.held)
	}
}
