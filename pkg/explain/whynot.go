package explain

import (
	"time"

	"github.com/rose-ash/pdp/pkg/engine"
)

// MissKind says how a request came close to being granted.
type MissKind string

// Miss is one way in which a request came close to being granted.
type Miss struct {
	Kind    MissKind      `json:"kind"`
	Message string        `json:"message"`          // one sentence, safe to print
	Fact    engine.Fact   `json:"fact,omitempty"`   // the fact that comes close
	Source  string        `json:"source,omitempty"` // where Fact is stated
	Until   time.Time     `json:"until,omitzero"`   // when Fact expired
	Needs   []engine.Fact `json:"needs,omitempty"`  // facts that would turn the answer into an allow
}

// WhyNot gives the nearest misses of a question that nothing grants, the most telling first.
func WhyNot(snapshot *engine.Snapshot, question Question) []Miss { return nil }
