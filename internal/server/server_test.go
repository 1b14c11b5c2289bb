package server

import (
	"context"
	"errors"
	"io"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"testing"

	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
	"github.com/rose-ash/pdp/internal/testkit"
)

func TestStepsStopInReverseWhenOneCannotStart(t *testing.T) {
	var events []string
	named := func(name string) step {
		return func(s *server, _ context.Context) error {
			events = append(events, "start "+name)
			s.onStop(func(context.Context) error {
				events = append(events, "stop "+name)
				return nil
			})
			return nil
		}
	}
	broken := errors.New("broken")
	err := run(t.Context(), &Config{}, io.Discard, []step{named("a"), named("b"), func(*server, context.Context) error { return broken }, named("c")})
	if want := []string{"start a", "start b", "stop b", "stop a"}; !errors.Is(err, broken) || !slices.Equal(events, want) {
		t.Errorf("got %v, %v", events, err)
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

func TestTheCollectorFollowsTheHeap(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	followHeap(ctx, allowance.New(0, 1), new(intake.Intake), true)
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
