// Package policy holds what one revision of a policy compiles to.
package policy

import (
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/routes"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Policy is everything that a decision reads. It never changes: a request takes one Policy and
// sees it from start to end.
type Policy struct {
	Snapshot *engine.Snapshot
	Revision string
	Routes   *routes.Table // nil without a routes.yaml
	Warnings diag.List
	LoadedAt time.Time
}
