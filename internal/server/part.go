package server

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/pflag"
)

// A part is one job of the server, in a file of its own that calls register from init.
//
// Parts start after the policy has loaded and before any listener opens. In start, a part may:
//
//   - add API routes, with s.api.Read, Write or Public
//   - add a field to /v1/status, with api.AddStatus(s.api, ...)
//   - keep decisions, by setting s.decider.Recorder
//   - follow the policy in force, with s.current.observe
//   - make instruments, with s.meter; the name pdp.audit.backlog is served as pdp_audit_backlog
//   - open a port, with s.listenHTTP
//   - run a loop until the server stops, with s.background
//   - release what it holds, with s.onStop
type part interface {
	// addFlags declares the part's flags. Each also gets a PDP_* variable.
	addFlags(flags *pflag.FlagSet)
	// start returns once the part is ready. ctx bounds the start alone. An error stops the server.
	start(ctx context.Context, s *server) error
}

// stage orders the parts. They start from the first stage to the last, and stop in reverse once
// the listeners have closed.
type stage int

const (
	stageStorage stage = iota // connections that other parts share
	stageFacts                // what completes the policy in force
	stageRecords              // what keeps decisions and follows the policy
	stageFronts               // what takes requests
)

type registration struct {
	stage stage
	build func() part
}

var registrations []registration

// register adds a part to every server. Within a stage, parts start in the order of their files' names.
func register(stage stage, build func() part) {
	registrations = append(registrations, registration{stage, build})
}

func newParts() []part {
	byStage := func(a, b registration) int { return cmp.Compare(a.stage, b.stage) }
	var parts []part
	for _, r := range slices.SortedStableFunc(slices.Values(registrations), byStage) {
		parts = append(parts, r.build())
	}
	return parts
}

// partOf finds a registered part by its type.
func partOf[P part](s *server) P {
	for _, p := range s.config.parts {
		if found, ok := p.(P); ok {
			return found
		}
	}
	panic(fmt.Sprintf("the part %T is not registered", *new(P)))
}
