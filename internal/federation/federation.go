// Package federation carries delegations between instances.
//
// A [Sender] derives each peer's feed from the active vouch facts, and serves it. A [Receiver] pulls the peers' feeds,
// keeps them in the data directory, and activates each as a layer of facts. Neither runs during a decision.
package federation

import (
	"log/slog"
	"time"

	"github.com/rose-ash/pdp/internal/format/keyfile"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/policy/live"
)

// Instance is this side of a federation.
type Instance struct {
	Name    string                      // empty for a server that has no identity, and so cannot pull
	Keys    func() []keyfile.PrivateKey // the oldest first
	Holder  *live.Holder
	DataDir string
	Log     *slog.Logger
	// Allowance is what a large feed draws on while it is sent or pulled. It may be nil.
	Allowance *allowance.Allowance
}

// versionLead is how far a version, which is a time in milliseconds, may run ahead of the clock.
// With no bound, one wild version would leave no room for later ones.
const versionLead = 24 * time.Hour

// alarm fires at an instant, and never for the zero time.
func alarm(at time.Time) <-chan time.Time {
	if at.IsZero() {
		return nil
	}
	return time.After(time.Until(at))
}

// sooner gives the earlier of two ends, where zero means never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
