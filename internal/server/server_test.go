package server

import (
	"context"
	"errors"
	"io"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/testkit"
)

type partFunc func(context.Context, *server) error

func (partFunc) addFlags(*pflag.FlagSet)                      {}
func (f partFunc) start(ctx context.Context, s *server) error { return f(ctx, s) }

func runParts(t *testing.T, parts ...part) error {
	t.Helper()
	t.Setenv("GOGC", "100") // these two keep the server from tuning the test's process
	t.Setenv("AUTOMEMLIMIT", "off")
	config := &Config{policyDir: testkit.Dir(t, map[string]string{"acl.dl": "grant(a, read, b).\n"}), proxy: "envoy", parts: parts}
	return Run(t.Context(), config, io.Discard)
}

func TestPartsStopInReverseWhenOneCannotStart(t *testing.T) {
	var events []string
	named := func(name string) partFunc {
		return func(_ context.Context, s *server) error {
			events = append(events, "start "+name)
			s.onStop(func(context.Context) error {
				events = append(events, "stop "+name)
				return nil
			})
			return nil
		}
	}
	broken := errors.New("broken")
	err := runParts(t, named("a"), named("b"), partFunc(func(context.Context, *server) error { return broken }), named("c"))
	if want := []string{"start a", "start b", "stop b", "stop a"}; !errors.Is(err, broken) || !slices.Equal(events, want) {
		t.Errorf("got %v, %v", events, err)
	}
}

func TestAFailedLoopStopsTheServer(t *testing.T) {
	err := runParts(t, partFunc(func(ctx context.Context, s *server) error {
		s.background(ctx, "the loop", func(context.Context) error { return errors.New("broken") })
		return nil
	}))
	if err == nil || !strings.Contains(err.Error(), "the loop: broken") {
		t.Errorf("got %v", err)
	}
}

func TestObserversSeeEveryPolicyInOrder(t *testing.T) {
	var c current
	var seen []*policy.Policy
	err := c.SetFiles(&policy.Policy{Revision: "first"})
	first := c.policy()
	c.observe(func(previous, next *policy.Policy) { seen = append(seen, previous, next, c.policy()) })
	if err := errors.Join(err, c.SetFiles(&policy.Policy{Revision: "second"})); err != nil {
		t.Fatal(err)
	}
	second := c.policy()
	if want := []*policy.Policy{nil, first, first, first, second, second}; !slices.Equal(seen, want) {
		t.Errorf("got %v, want %v", seen, want)
	}
}

func TestReachesNetwork(t *testing.T) {
	for address, want := range map[string]bool{
		"": false, "127.0.0.1:8181": false, "127.8.0.1:0": false, "[::1]:8181": false, "localhost:8181": false, "unix:/run/pdp.sock": false,
		":8181": true, "0.0.0.0:8181": true, "[::]:8181": true, "192.0.2.1:8181": true, "localhost.example:8181": true,
	} {
		if got := reachesNetwork(address); got != want {
			t.Errorf("reachesNetwork(%q) = %v", address, got)
		}
	}
}

func TestGCPercent(t *testing.T) {
	for liveMiB, want := range map[uint64]int{0: 400, 4: 400, 16: 100, 52: 30, 64: 25, 520: 15} {
		if got := gcPercent(liveMiB << 20); got != want {
			t.Errorf("at %d MiB: %d, want %d", liveMiB, got, want)
		}
	}
}

func TestTheCollectorFollowsTheHeap(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	paceCollector(ctx)
	percent := func() uint64 {
		runtime.GC()
		sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	large := make([]byte, 80<<20)
	testkit.Eventually(t, "a tight setting for a large heap", func() bool { return percent() <= 20 })
	runtime.KeepAlive(large)
	testkit.Eventually(t, "a loose setting for a small heap", func() bool { return percent() > 100 })
}
