package server

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"go.opentelemetry.io/otel/metric"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
)

// startMemory sets the Go memory limit from the container's, and makes the allowance follow it. Go already follows the CPU limit by itself.
func (s *server) startMemory(ctx context.Context) error {
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.onStop(func(context.Context) error {
		stop()
		return nil
	})
	// The limit is read again because a pod can be resized in place.
	limit, err := memlimit.Set(memlimit.WithRefreshInterval(running, time.Minute))
	switch {
	case err != nil && os.Getenv("AUTOMEMLIMIT") != "":
		s.log.Warn("no memory limit is set", "error", err)
	case err != nil: // usual outside Linux
		s.log.Debug("no memory limit is set", "error", err)
	case limit != math.MaxInt64:
		s.log.Info("keeping within a memory limit", "bytes", limit)
	}
	s.allowance = allowance.New(limit, runtime.GOMAXPROCS(0))
	s.api.Allowance = s.allowance
	followHeap(running, s.allowance, &s.intake, os.Getenv("GOGC") == "")
	return nil
}

// followHeap sizes the allowance and the intake from the live heap and the limit, and may set GOGC from the former.
func followHeap(ctx context.Context, shared *allowance.Allowance, clients *intake.Intake, setsGOGC bool) {
	machine, _ := memlimit.FromSystem() // 0 if unknown
	afterEachCollection(ctx, func() {
		samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/gomemlimit:bytes"}}
		metrics.Read(samples)
		live, limit := samples[0].Value.Uint64(), samples[1].Value.Uint64()
		shared.Observe(int64(min(limit, cmp.Or(machine, limit))), int64(live), clients.TakePeak(), runtime.GOMAXPROCS(0))
		status := shared.Status()
		clients.Resize(status.Bytes, status.HeldBytes)
		if setsGOGC {
			parallel.TuneCollector(shared.TakeGarbageRoom())
		}
	})
}

// afterEachCollection calls do now, and after each garbage collection until ctx ends.
func afterEachCollection(ctx context.Context, do func()) {
	if ctx.Err() != nil {
		return
	}
	do()
	runtime.AddCleanup(new(*byte), func(do func()) { afterEachCollection(ctx, do) }, do) // a pointer, since tiny plain objects are freed in batches
}

func (s *server) reportAllowance(context.Context) error {
	api.AddStatus(s.api.Status, "allowance", s.allowance.Status)
	api.AddStatus(s.api.Status, "intake", s.intake.Status)
	return errors.Join(
		s.gauge("pdp.intake.size", "By", "The memory that connections and arriving requests may hold together.", func(o metric.Int64Observer) {
			o.Observe(s.intake.Status().Bytes)
		}),
		s.gauge("pdp.intake.held", "By", "The memory that connections and arriving requests hold now.", func(o metric.Int64Observer) {
			o.Observe(s.intake.Status().HeldBytes)
		}),
		s.counter("pdp.intake.refusals", "{refusal}", "Requests and connections that were refused or evicted for lack of room.", func(o metric.Int64Observer) {
			o.Observe(s.intake.Status().Refused)
		}),
		s.gauge("pdp.allowance.size", "By", "The memory that large calls may hold together.", func(o metric.Int64Observer) {
			o.Observe(s.allowance.Status().Bytes)
		}),
		s.gauge("pdp.allowance.held", "By", "The memory that large calls hold now.", func(o metric.Int64Observer) {
			o.Observe(s.allowance.Status().HeldBytes)
		}),
		s.gauge("pdp.allowance.waiting", "{call}", "Calls that wait for memory or for a core.", func(o metric.Int64Observer) {
			o.Observe(int64(s.allowance.Status().Waiting))
		}),
		s.counter("pdp.allowance.refusals", "{call}", "Calls and checks that were refused for lack of memory or of a core.", func(o metric.Int64Observer) {
			o.Observe(s.allowance.Status().Refused)
		}),
	)
}
