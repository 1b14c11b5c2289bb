// Package policyload compiles a directory of policy files into a snapshot, and keeps it up to date.
//
// It reads the directory just as the pdp command does. The snapshot includes the built-in access
// rules, so a decision is the question whether permit(subject, action, resource) holds.
package policyload

import (
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policydir"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Policy is one revision of a policy directory. It never changes.
type Policy struct {
	Snapshot *engine.Snapshot
	Revision string // a hash of the files' paths and text
	Warnings []Problem
	LoadedAt time.Time
}

// Problem is a fault in a policy directory, or a warning about it.
type Problem struct {
	File         string // relative to the directory
	Line, Column int    // from 1; 0 when unknown
	Cause        string
	Remedy       string
}

// String gives "file:line:column: cause; remedy".
func (p Problem) String() string {
	return diag.New(diag.Pos{File: p.File, Line: p.Line, Column: p.Column}, p.Cause, p.Remedy).Error()
}

// Error says why a directory does not load. Every error of this package is one.
type Error struct {
	Problems []Problem
}

// Error gives the problems, one a line.
func (e *Error) Error() string {
	lines := make([]string, len(e.Problems))
	for i, problem := range e.Problems {
		lines[i] = problem.String()
	}
	return strings.Join(lines, "\n")
}

// Load compiles a policy directory.
func Load(dir string) (*Policy, error) {
	loaded, err := policydir.Load(dir)
	if err != nil {
		return nil, publicError(err)
	}
	return publicPolicy(loaded), nil
}

func publicPolicy(p *policy.Policy) *Policy {
	return &Policy{Snapshot: p.Snapshot, Revision: p.Revision, Warnings: problems(p.Warnings), LoadedAt: p.LoadedAt}
}

func publicError(err error) error {
	if err == nil {
		return nil
	}
	return &Error{Problems: problems(diag.All(err))}
}

func problems(list diag.List) []Problem {
	var all []Problem
	for _, e := range list {
		all = append(all, Problem{File: e.Pos.File, Line: e.Pos.Line, Column: e.Pos.Column, Cause: e.Cause, Remedy: e.Remedy})
	}
	return all
}
