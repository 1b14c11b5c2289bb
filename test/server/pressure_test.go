package server_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/protobuf/proto"

	"github.com/rose-ash/pdp/internal/testkit"
)

// crampedServer has about 9 MiB for requests, so that a few clients fill it.
func crampedServer(t *testing.T) *testkit.Server {
	t.Helper()
	t.Parallel()
	routes := routesFile + `  - {path: /by-body, action: read, resource: "post:{body.id}"}` + "\n"
	return testkit.ServeEnv(t, []string{"GOMEMLIMIT=80MiB"}, testkit.Dir(t, map[string]string{"routes.yaml": routes, "acl.dl": factsFile}), "--drain=0")
}

type intakeStatus struct {
	Bytes     int64 `json:"bytes"`
	HeldBytes int64 `json:"held_bytes"`
	Refused   int64 `json:"refused"`
}

func intakeOf(t *testing.T, s *testkit.Server) intakeStatus {
	t.Helper()
	var status struct{ Intake intakeStatus }
	must(t, json.Unmarshal([]byte(testkit.Get(t, s.API("/v1/status")).Body), &status))
	return status.Intake
}

func paddedBody(size int) string { return `{"id": 1, "pad": "` + strings.Repeat("x", size) + `"}` }

func checkWithBody(path, body string) *authv3.CheckRequest {
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{
		Http: &authv3.AttributeContext_HttpRequest{Method: "POST", Host: "blog.example", Path: path, Headers: map[string]string{"x-user": "ann"}, Body: body},
	}}}
}

func reasonOf(response *authv3.CheckResponse) string {
	return response.GetDynamicMetadata().GetFields()["reason"].GetStringValue()
}

// expectOrdinaryChecks asks over new connections.
func expectOrdinaryChecks(t *testing.T, s *testkit.Server) {
	t.Helper()
	if got, err := askGRPC(t.Context(), dial(t, s.GRPCAddr, nil), "ann", "/posts/1"); err != nil || !got.passed {
		t.Errorf("over gRPC: %+v, %v", got, err)
	}
	if got := testkit.Get(t, "http://"+s.HTTPAddr+"/posts/1", "x-user", "ann"); got.Status != http.StatusOK {
		t.Errorf("over HTTP: %d %s", got.Status, got.Body)
	}
}

// sendAndStall writes in the background, since the server may stop reading.
func sendAndStall(t *testing.T, addr string, sent []byte) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	go conn.Write(sent) //nolint:errcheck // the server may hang up
	return conn
}

// rawChecks is what a gRPC client sends for that many checks, of which each announces size bytes and has only message.
func rawChecks(count, size int, message []byte, settings ...http2.Setting) []byte {
	wire, block := bytes.NewBufferString(http2.ClientPreface), new(bytes.Buffer)
	framer, encoder := http2.NewFramer(wire, nil), hpack.NewEncoder(block)
	_ = framer.WriteSettings(settings...)
	for i := range uint32(count) {
		block.Reset()
		for _, field := range [][2]string{
			{":method", "POST"}, {":scheme", "http"}, {":path", authv3.Authorization_Check_FullMethodName}, {":authority", "pdp"}, {"content-type", "application/grpc"},
		} {
			_ = encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]})
		}
		_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*i + 1, BlockFragment: block.Bytes(), EndHeaders: true})
		prefix := []byte{0, byte(size >> 24), byte(size >> 16), byte(size >> 8), byte(size)}
		_ = framer.WriteData(2*i+1, size == len(message), append(prefix, message...))
	}
	return wire.Bytes()
}

func TestLargeGRPCChecksAreDecidedOrDeniedAndNeverFail(t *testing.T) {
	s := crampedServer(t)
	client := authv3.NewAuthorizationClient(dial(t, s.GRPCAddr, nil))
	for _, c := range []struct {
		size       int
		path, want string
	}{{10, "/by-body", "granted"}, {20 << 10, "/by-body", "granted"}, {600 << 10, "/by-body", "granted"}, {7 << 20, "/posts/1", "granted"}, {9 << 20, "/posts/1", "bad_request"}} {
		for _, options := range [][]grpc.CallOption{nil, {grpc.UseCompressor(gzip.Name)}} {
			if got, err := client.Check(t.Context(), checkWithBody(c.path, paddedBody(c.size)), options...); err != nil || reasonOf(got) != c.want {
				t.Errorf("%d bytes with %d options: %q, %v; want %s", c.size, len(options), reasonOf(got), err, c.want)
			}
		}
	}
	testkit.Eventually(t, "the room to be given back", func() bool { return intakeOf(t, s).HeldBytes < 512<<10 })
}

func TestStalledGRPCChecksAreDeniedAndStarveNoOthers(t *testing.T) {
	for name, size := range map[string]int{"large": 4 << 20, "small": 1000} {
		t.Run(name, func(t *testing.T) {
			s := crampedServer(t)
			stalled := sendAndStall(t, s.GRPCAddr, rawChecks(900, size, []byte("half")))
			for framer := http2.NewFramer(nil, stalled); ; {
				frame, err := framer.ReadFrame()
				must(t, err)
				if data, ok := frame.(*http2.DataFrame); ok {
					var response authv3.CheckResponse
					must(t, proto.Unmarshal(data.Data()[5:], &response))
					if response.GetDeniedResponse() == nil || reasonOf(&response) != "overloaded" {
						t.Fatalf("a stalled check got %v", &response)
					}
					break
				}
			}
			go io.Copy(io.Discard, stalled) //nolint:errcheck // it ends with the test
			testkit.Eventually(t, "the flood to have arrived", func() bool { return intakeOf(t, s).Refused > 100 })
			client := authv3.NewAuthorizationClient(dial(t, s.GRPCAddr, nil))
			testkit.Eventually(t, "a large check to take the room of a stalled one", func() bool {
				got, err := client.Check(t.Context(), checkWithBody("/posts/1", paddedBody(4<<20)))
				must(t, err)
				return reasonOf(got) == "granted"
			})
			expectOrdinaryChecks(t, s)
		})
	}
}

func TestStalledBodiesAreDeniedAndStarveNoOthers(t *testing.T) {
	s := crampedServer(t)
	request := func(body string, length int) []byte {
		return fmt.Appendf(nil, "POST /by-body HTTP/1.1\r\nHost: blog.example\r\nX-User: ann\r\nContent-Length: %d\r\n\r\n%s", length, body)
	}
	answers := make(chan string, 20)
	for range cap(answers) {
		conn := sendAndStall(t, s.HTTPAddr, request(`{"id": 1,`, 1<<20))
		go func() {
			if response, err := http.ReadResponse(bufio.NewReader(conn), nil); err == nil {
				defer response.Body.Close()
				answers <- fmt.Sprint(response.StatusCode, " ", response.Header.Get("x-pdp-proof"))
			}
		}()
	}
	testkit.Eventually(t, "the room to fill", func() bool { return intakeOf(t, s).Refused > 0 })
	expectOrdinaryChecks(t, s)
	testkit.Eventually(t, "a stalled body to be evicted for a whole one", func() bool {
		got := testkit.Do(t, http.MethodPost, "http://"+s.HTTPAddr+"/by-body", strings.NewReader(paddedBody(1<<20-100)), "x-user", "ann")
		return got.Status == http.StatusOK && len(answers) > 0
	})
	if got := <-answers; got != "403 overloaded" {
		t.Errorf("a stalled request got %s", got)
	}
}

func TestAConnectionThatOnlyHoldsMemoryIsClosed(t *testing.T) {
	check, err := proto.Marshal(checkWithBody("/posts/1", ""))
	must(t, err)
	for name, c := range map[string]struct {
		overGRPC bool
		count    int
		sent     []byte
	}{
		"unfinished headers": {false, 8, []byte("GET / HTTP/1.1\r\n" + strings.Repeat("a: 1\r\n", 20_000))},
		"unread answers":     {true, 1, rawChecks(1500, len(check), check, http2.Setting{ID: http2.SettingInitialWindowSize})},
		"too many of them":   {true, 300, rawChecks(0, 0, nil)},
	} {
		t.Run(name, func(t *testing.T) {
			s := crampedServer(t)
			addr := s.HTTPAddr
			if c.overGRPC {
				addr = s.GRPCAddr
			}
			var closed atomic.Int64
			for range c.count {
				conn := sendAndStall(t, addr, c.sent)
				go func() {
					_, _ = io.Copy(io.Discard, conn)
					closed.Add(1)
				}()
			}
			testkit.Eventually(t, "a connection to be closed", func() bool { return closed.Load() > 0 })
			if got := intakeOf(t, s); got.Refused == 0 || got.HeldBytes > got.Bytes/2 {
				t.Errorf("the intake is %+v", got)
			}
			expectOrdinaryChecks(t, s)
		})
	}
}

func TestAStalledUploadToTheAPIGivesWayWithA503(t *testing.T) {
	s := crampedServer(t)
	answers := make(chan string, 200)
	for range cap(answers) {
		conn := sendAndStall(t, s.APIAddr, []byte("POST /v1/check HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{"))
		go func() {
			response, err := http.ReadResponse(bufio.NewReader(conn), nil)
			if err != nil {
				answers <- err.Error()
				return
			}
			defer response.Body.Close()
			answers <- fmt.Sprint(response.StatusCode, " ", response.Header.Get("Retry-After"))
		}()
	}
	if got := <-answers; got != "503 1" {
		t.Errorf("a stalled upload got %s", got)
	}
	testkit.Eventually(t, "a check to be answered", func() bool { return testkit.Get(t, s.API(annsCheck)).Status == http.StatusOK })
}
