// Package server_test runs the pdp binary as an operator would.
package server_test

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/rose-ash/pdp/internal/testkit"
)

const (
	patience = time.Minute

	routesFile = `subject:
  - header: x-user
    template: "user:{value}"
anonymous: anonymous
routes:
  - name: post
    path: /posts/{id}
    action: read
    resource: "post:{id}"
`
	factsFile = `member_of(user:ann, group:editors).
grant(group:editors, read, post:1).
`
	annsProof = "member_of(user:ann, group:editors); grant(group:editors, read, post:1)"
	annsCheck = "/v1/check?subject=user:ann&action=read&resource=post:1"
)

func blog(t *testing.T) string {
	t.Helper()
	return testkit.Dir(t, map[string]string{"routes.yaml": routesFile, "acl.dl": factsFile})
}

// serveCommand has every listener off, so that a test opens only what it names.
func serveCommand(t *testing.T, policy string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(testkit.PDP(t), append([]string{"serve"}, args...)...)
	cmd.Env = append(testkit.Environ(), "PDP_POLICY="+policy, "PDP_DATA_DIR="+t.TempDir(),
		"PDP_GRPC_ADDR=", "PDP_HTTP_ADDR=", "PDP_API_ADDR=", "PDP_HEALTH_ADDR=")
	return cmd
}

// start waits until the server is ready, and gives the addresses that it logged, by listener.
func start(t *testing.T, cmd *exec.Cmd) (*testkit.Process, map[string]string) {
	t.Helper()
	p := testkit.Start(t, cmd)
	awaitLog(t, p, "msg=ready")
	bound := map[string]string{}
	for _, match := range regexp.MustCompile(`msg=listening listener=(\S+) addr=(\S+)`).FindAllStringSubmatch(p.Output(), -1) {
		bound[match[1]] = match[2]
	}
	return p, bound
}

func awaitLog(t *testing.T, p *testkit.Process, text string) {
	t.Helper()
	p.Await(t, "the log to say "+text, func() bool { return strings.Contains(p.Output(), text) })
}

func requireRefusal(t *testing.T, cmd *exec.Cmd, message string) {
	t.Helper()
	p := testkit.Start(t, cmd)
	if code := p.Wait(); code != 2 || !strings.Contains(p.Output(), message) {
		t.Errorf("exit status %d; want 2 and a message with %q", code, message)
	}
}

func dial(t *testing.T, target string, secure credentials.TransportCredentials) *grpc.ClientConn {
	t.Helper()
	if secure == nil {
		secure = insecure.NewCredentials()
	}
	conn, err := grpc.NewClient(target, grpc.WithTransportCredentials(secure), grpc.WithNoProxy())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// answer is a decision as any front end gives it.
type answer struct {
	passed                        bool
	decision, proof, revision, id string
}

func answerFrom(passed bool, header func(string) string) answer {
	return answer{passed, header("x-pdp-decision"), header("x-pdp-proof"), header("x-pdp-revision"), header("x-pdp-decision-id")}
}

func askGRPC(ctx context.Context, conn *grpc.ClientConn, user, path string) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	response, err := authv3.NewAuthorizationClient(conn).Check(ctx, &authv3.CheckRequest{Attributes: &authv3.AttributeContext{
		Request: &authv3.AttributeContext_Request{Http: &authv3.AttributeContext_HttpRequest{
			Method: "GET", Host: "blog.example", Path: path, Headers: map[string]string{"x-user": user},
		}},
	}})
	if err != nil {
		return answer{}, err
	}
	headers := map[string]string{}
	for _, option := range append(response.GetOkResponse().GetHeaders(), response.GetDeniedResponse().GetHeaders()...) {
		headers[option.GetHeader().GetKey()] = option.GetHeader().GetValue()
	}
	return answerFrom(response.GetStatus().GetCode() == 0, func(name string) string { return headers[name] }), nil
}

type status struct {
	Revision string    `json:"revision"`
	Facts    int       `json:"facts"`
	LoadedAt time.Time `json:"loaded_at"`
	Error    string    `json:"error"`
	DryRun   bool      `json:"dry_run"`
}

func statusOf(t *testing.T, s *testkit.Server) (got status) {
	t.Helper()
	if err := json.Unmarshal([]byte(testkit.Get(t, s.API("/v1/status")).Body), &got); err != nil {
		t.Fatal(err)
	}
	return got
}

// sample reads one series from /metrics, or gives -1.
func sample(t *testing.T, s *testkit.Server, series string) float64 {
	t.Helper()
	for line := range strings.Lines(testkit.Get(t, s.Health("/metrics")).Body) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			if err != nil {
				t.Fatal(err)
			}
			return value
		}
	}
	return -1
}

// replace saves a file by rename, so that no reader sees half of it.
func replace(t *testing.T, path, content string) {
	t.Helper()
	draft := filepath.Join(filepath.Dir(path), ".draft")
	must(t, os.WriteFile(draft, []byte(content), 0o600))
	must(t, os.Rename(draft, path))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// load calls each client in a loop of its own. An error fails the test.
type load struct {
	answered []atomic.Int64
	stop     func()
}

func startLoad(t *testing.T, clients ...func() error) *load {
	t.Helper()
	var running sync.WaitGroup
	var stopping atomic.Bool
	l := &load{answered: make([]atomic.Int64, len(clients)), stop: func() {
		stopping.Store(true)
		running.Wait()
	}}
	for i, ask := range clients {
		running.Go(func() {
			for !stopping.Load() {
				if err := ask(); err != nil {
					t.Error(err)
					return
				}
				l.answered[i].Add(1)
			}
		})
	}
	t.Cleanup(l.stop)
	return l
}

// awaitMore waits until every client has had some more answers.
func (l *load) awaitMore(t *testing.T) {
	t.Helper()
	for i := range l.answered {
		want := l.answered[i].Load() + 5
		testkit.Eventually(t, "answers", func() bool { return t.Failed() || l.answered[i].Load() >= want })
	}
}
