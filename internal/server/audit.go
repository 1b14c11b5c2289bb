package server

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/audit/ship"
	"github.com/rose-ash/pdp/internal/audit/store"
	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/policy"
)

func init() { register(stageRecords, func() part { return &auditPart{} }) }

// auditPart records decisions and grant activity, and ships the decisions on.
type auditPart struct {
	mode      string
	onFailure string
	fsync     bool
	retention store.Retention
	shipTo    []string

	log      *store.Log // nil until the part has started, and with --audit off
	mu       sync.Mutex
	shippers []*ship.Shipper
}

// audit gives the part to the others. Its log is there for the parts that start after it.
func (s *server) audit() *auditPart { return partOf[*auditPart](s) }

func (a *auditPart) wanted() bool { return a.mode == "on" }

func (a *auditPart) addFlags(flags *pflag.FlagSet) {
	a.retention = store.DefaultRetention
	choiceFlag(flags, &a.mode, "audit", "record every decision in the data directory", "on", "off")
	choiceFlag(flags, &a.onFailure, "audit-on-failure", "when a decision cannot be recorded: deny it, or go on and count the gap", "deny", "continue")
	flags.BoolVar(&a.fsync, "audit-fsync", false, "flush each record to the disk before its answer leaves")
	flags.Var((*audit.Age)(&a.retention.Decisions), "audit-retention", "keep decisions for `AGE`; 0 for ever")
	flags.Var((*audit.Age)(&a.retention.Activity), "audit-grant-retention", "keep grant activity for `AGE`; 0 for ever")
	flags.Var((*audit.Size)(&a.retention.MaxBytes), "audit-max-size", "remove the oldest records when the log passes `SIZE`; 0 for no cap")
	flags.StringSliceVar(&a.shipTo, "audit-ship", nil, "also send each decision to `DESTINATION`: stdout, otlp, or both with a comma")
}

func (a *auditPart) start(ctx context.Context, s *server) (err error) {
	if !a.wanted() {
		if len(a.shipTo) > 0 {
			return errors.New("--audit-ship sends what the audit log holds; remove it, or --audit off")
		}
		s.api.ServeAudit(nil)
		return nil
	}
	a.log, err = store.Open(s.config.dataDir, store.Options{
		Fsync: a.fsync, KeepGoing: a.onFailure == "continue", Retention: a.retention, Logger: s.log,
	})
	if err != nil {
		return err
	}
	s.onStop(func(context.Context) error {
		if err := a.log.Close(); err != nil {
			s.log.Warn("the newest audit records stay in the journal until the next start", "error", err)
		}
		return nil
	})
	s.decider.Recorder = a
	s.current.observe(a.policyChanged)
	s.api.ServeAudit(a.log)
	api.AddStatus(s.api, "audit", a.status)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(a.shipTo))) {
		if err := a.shipByName(ctx, s, name); err != nil {
			return fmt.Errorf("--audit-ship: %w", err)
		}
	}
	return a.measure(s)
}

// Record implements decision.Recorder.
func (a *auditPart) Record(p *policy.Policy, request *decision.Request, result *decision.Result) error {
	record := audit.RecordOf(p, request, result)
	return a.log.Append(&record)
}

func (a *auditPart) policyChanged(previous, next *policy.Policy) {
	same := func(a, b policy.Source) bool { return a.Digest == b.Digest }
	if previous == nil || !maps.EqualFunc(previous.Sources, next.Sources, same) {
		a.log.Observe(store.Load{Snapshot: next.Snapshot, Revision: next.Revision, Time: next.LoadedAt})
	}
}

func (a *auditPart) shipByName(ctx context.Context, s *server, name string) error {
	switch name {
	case "stdout":
		signal.Ignore(syscall.SIGPIPE) // or a reader that goes away would end the server
		return a.ship(ctx, s, ship.NewLines(name, os.Stdout))
	case "otlp":
		destination, err := ship.NewOTLP(s.config.version, s.log)
		if err != nil {
			return err
		}
		s.onStop(func(context.Context) error { return destination.Close() })
		return a.ship(ctx, s, destination)
	}
	return fmt.Errorf("unknown destination %s; choose from stdout, otlp", diag.Quote(name))
}

// lastShipment is how long a destination may hold up the server's end.
const lastShipment = 3 * time.Second

// ship feeds a destination until the server stops.
func (a *auditPart) ship(ctx context.Context, s *server, destination ship.Destination) error {
	shipper, err := ship.Start(ctx, a.log, destination, s.log)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.shippers = append(a.shippers, shipper)
	s.onStop(func(ctx context.Context) error {
		_ = a.log.Flush() // the log reports its own failures
		ctx, cancel := context.WithTimeout(ctx, lastShipment)
		defer cancel()
		shipper.Stop(ctx)
		return nil
	})
	return nil
}

type auditStatus struct {
	store.Health
	Shipping []ship.Status `json:"shipping,omitempty"`
}

func (a *auditPart) status() auditStatus {
	a.mu.Lock()
	defer a.mu.Unlock()
	status := auditStatus{Health: a.log.Health()}
	for _, shipper := range a.shippers {
		status.Shipping = append(status.Shipping, shipper.Status())
	}
	return status
}
