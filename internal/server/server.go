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
	"sync/atomic"
	"syscall"
	"time"

	"go.opentelemetry.io/otel/metric"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/policydir"
	"github.com/rose-ash/pdp/internal/telemetry"
)

type server struct {
	config    *Config
	log       *slog.Logger
	telemetry *telemetry.Telemetry
	meter     metric.Meter
	current   *current
	watcher   *policydir.Watcher
	reloads   reloads
	decider   *decision.Service
	api       *api.API

	listeners []*listener
	ready     atomic.Bool
	draining  atomic.Bool
	onDrain   func()
	stops     []func(context.Context) error
	failed    chan error
}

// Run serves until SIGTERM, SIGINT or the end of ctx, and logs to logs.
func Run(ctx context.Context, config *Config, logs io.Writer) error {
	s := &server{config: config, log: newLogger(config, logs), current: &current{}, onDrain: func() {}, failed: make(chan error, 1)}
	slog.SetDefault(s.log) // for what outlives a policy and has no logger of its own, such as key sets
	if config.drain < 0 || config.stopTimeout < 0 {
		return errors.New("--drain and --stop-timeout cannot be negative")
	}
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGTERM, os.Interrupt)
	defer signal.Stop(signals)

	starting, started := signal.NotifyContext(ctx, syscall.SIGTERM, os.Interrupt)
	err := s.start(starting)
	started()
	if err == nil {
		err = s.wait(ctx, signals)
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

func (s *server) start(ctx context.Context) error {
	steps := []func(context.Context) error{
		s.startMemory, s.startTelemetry, s.startPolicy, s.startMetrics, s.startDecider, s.startAPI,
		s.startParts, s.startProxies, s.startHealth, s.openListeners,
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	s.ready.Store(true)
	s.log.Info("ready", "version", s.config.version, "revision", s.current.policy().Revision)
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

func (s *server) startDecider(context.Context) error {
	s.decider = &decision.Service{Current: s.current.policy, Tracer: s.telemetry.Tracer, DryRun: s.config.dryRun, Log: s.log}
	if s.config.dryRun {
		s.log.Warn("dry run: every proxied request is let through")
	}
	return s.decider.Measure(s.meter)
}

func (s *server) startParts(ctx context.Context) error {
	for _, p := range s.config.parts {
		if err := p.start(ctx, s); err != nil {
			return err
		}
	}
	return nil
}

// onStop adds a step to the server's end. Steps run in reverse, after the last request.
func (s *server) onStop(stop func(context.Context) error) { s.stops = append(s.stops, stop) }

// background runs a loop whose context ends, in onStop's order, when the server stops.
// An error before then stops the server.
func (s *server) background(ctx context.Context, name string, loop func(context.Context) error) {
	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := loop(running); err != nil && running.Err() == nil {
			s.fail(fmt.Errorf("%s: %w", name, err))
		}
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
			s.onDrain()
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

// partsStopTimeout is apart from --stop-timeout, so that a stuck request cannot cost the last records.
const partsStopTimeout = 10 * time.Second

func (s *server) stop(ctx context.Context) error {
	s.ready.Store(false)
	s.closeListeners(ctx)
	ctx, cancel := context.WithTimeout(ctx, partsStopTimeout)
	defer cancel()
	var failures []error
	for _, stop := range slices.Backward(s.stops) {
		failures = append(failures, stop(ctx))
	}
	return errors.Join(failures...)
}
