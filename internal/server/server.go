// Package server wires a policy, the decider and the listeners into pdp serve.
package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.opentelemetry.io/otel/metric"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/audit/ship"
	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/facts/postgres"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
	"github.com/rose-ash/pdp/internal/policy/bundle/follow"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/internal/telemetry"
	"github.com/rose-ash/pdp/pkg/auditsink"
	"github.com/rose-ash/pdp/pkg/extauthz"
	"github.com/rose-ash/pdp/pkg/policyload"
)

type server struct {
	config    *Config
	log       *slog.Logger
	telemetry *telemetry.Telemetry
	meter     metric.Meter

	allowance  *allowance.Allowance
	intake     intake.Intake
	watcher    *policyload.Watcher
	follower   *follow.Follower // nil unless the policy is a bundle; owned by the watcher
	active     *live.Holder     // holds the active policy; owned by the watcher
	reloads    reloads
	stale      sync.Map       // for each set of followed files that does not load, the warning
	audit      *auditsink.Log // nil with --audit off
	shippers   []*ship.Shipper
	local      *facts.Local     // nil with --postgres
	member     *postgres.Member // nil without --postgres
	authorizer *extauthz.Authorizer
	api        api.Options // filled in by the steps before startAPI

	listeners []*listener
	ready     atomic.Bool
	hadKeys   atomic.Bool
	draining  atomic.Bool
	onDrain   []func()
	stopBy    time.Time // when --stop-timeout ends; zero if the server never became ready
	stops     []func(context.Context) error
	failed    chan error
}

// A step starts one component of the server and returns once it is ready. An error stops the server. ctx covers only the
// start-up, so a step that leaves something running must stop it through onStop or background.
type step func(s *server, ctx context.Context) error

// steps start in this order. They stop in the reverse order, once the listeners have closed.
var steps = []step{
	(*server).startMemory,
	(*server).startTelemetry,
	(*server).watchPolicy,
	(*server).readAPIToken,
	(*server).openDataDir, // and the audit log in it
	(*server).loadWrittenFacts,
	(*server).loadStoredSchema,
	(*server).startCompacting,
	(*server).startDeciding,
	(*server).startShipping,
	(*server).startSpiceDB, // before any fact changes
	(*server).followWrittenFacts,
	(*server).startFederation,
	(*server).startMetrics,
	(*server).reportBundle,
	(*server).reportAllowance,
	(*server).reportIssuers,
	(*server).startAPI,
	(*server).startProxies,
	(*server).startHealth,
	(*server).openListeners,
}

// Run serves until SIGTERM, SIGINT or the end of ctx, and logs to logs.
func Run(ctx context.Context, config *Config, logs io.Writer) error {
	return run(ctx, config, logs, steps)
}

func run(ctx context.Context, config *Config, logs io.Writer, steps []step) error {
	s := &server{config: config, log: newLogger(config, logs), api: api.Options{Status: api.Status{}}, failed: make(chan error, 1)}
	slog.SetDefault(s.log) // for code that has no logger of its own, such as the JWKS cache
	if config.drain < 0 || config.stopTimeout < 0 {
		return errors.New("--drain and --stop-timeout cannot be negative")
	}
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGTERM, os.Interrupt)
	defer signal.Stop(signals)

	starting, started := signal.NotifyContext(ctx, syscall.SIGTERM, os.Interrupt)
	err := s.start(starting, steps)
	started()
	if err == nil {
		err = s.wait(ctx, signals)
		s.stopBy = time.Now().Add(config.stopTimeout)
	}
	return errors.Join(err, s.stop(context.WithoutCancel(ctx)))
}

func newLogger(config *Config, w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: config.logLevel}
	if config.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

func (s *server) start(ctx context.Context, steps []step) error {
	for _, step := range steps {
		if err := step(s, ctx); err != nil {
			return err
		}
	}
	s.ready.Store(true)
	s.log.Info("ready", "version", s.config.version, "revision", s.active.Policy().Revision)
	return nil
}

func (s *server) startTelemetry(ctx context.Context) (err error) {
	if s.telemetry, err = telemetry.Start(ctx, s.config.version, s.log); err != nil {
		return err
	}
	s.meter = s.telemetry.Meter
	s.onStop(func(ctx context.Context) error {
		s.telemetry.Stop(ctx)
		return nil
	})
	return nil
}

// onStop registers a cleanup function. They run in reverse order, after the last request.
func (s *server) onStop(stop func(context.Context) error) { s.stops = append(s.stops, stop) }

// background runs loop in a goroutine, and registers a cleanup that cancels it and waits for it.
func (s *server) background(ctx context.Context, name string, loop func(context.Context)) {
	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	go func() {
		defer close(done)
		loop(running)
	}()
	s.onStop(func(ctx context.Context) error {
		cancel()
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("%s did not stop in time", name)
		}
	})
}

func (s *server) fail(err error) {
	select {
	case s.failed <- err:
	default: // the first failure is already stopping the server
	}
}

// wait returns when it is time to close the listeners.
func (s *server) wait(ctx context.Context, signals <-chan os.Signal) error {
	var drained <-chan time.Time
	for {
		select {
		case received := <-signals:
			if received != syscall.SIGTERM || drained != nil {
				return nil
			}
			s.ready.Store(false)
			s.draining.Store(true)
			for _, notify := range s.onDrain {
				notify()
			}
			s.log.Info("draining", "for", s.config.drain.String())
			drained = time.After(s.config.drain)
		case <-drained:
			return nil
		case <-ctx.Done():
			return nil
		case err := <-s.failed:
			return err
		}
	}
}

// cleanupTimeout is for each cleanup alone, so that a slow one takes no time from the others and gets them no blame.
const cleanupTimeout = 10 * time.Second

func (s *server) stop(ctx context.Context) error {
	s.ready.Store(false)
	s.closeListeners(ctx)
	var failures []error
	for _, stop := range slices.Backward(s.stops) {
		ctx, cancel := context.WithTimeout(ctx, cleanupTimeout)
		failures = append(failures, stop(ctx))
		cancel()
	}
	return errors.Join(failures...)
}
