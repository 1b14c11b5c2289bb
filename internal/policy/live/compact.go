package live

import (
	"context"
	"runtime"
	"time"

	"github.com/rose-ash/pdp/internal/parallel"
)

const (
	// restPeriod is how long the policy must stay unchanged to count as idle.
	restPeriod = 2 * time.Second
	// largeSnapshot is the number of facts from which a compile's garbage is worth returning to the system.
	largeSnapshot = 200_000
)

// Compact compiles the overlay into the snapshot. It changes no answer and no revision.
func (h *Holder) Compact() error {
	return h.rebuild(func(from *State) (*State, error) {
		snapshot, err := from.policy.Snapshot.Fold()
		return from.with(snapshot), err
	}, nil)
}

// Fullness is the overlay's size as a fraction of the size at which compaction is due. The cost of a compaction grows
// with the snapshot, so a larger snapshot may have a larger overlay.
func (s *State) Fullness() float64 {
	snapshot := s.policy.Snapshot
	return float64(snapshot.Pending()) / float64(max(smallLayer, snapshot.Len()/128))
}

// KeepCompacted compacts whenever the overlay is full, or is a sixteenth full and idle, until ctx ends. A compaction that
// fails loses nothing, and is tried again. Each first waits for awaitRoom to return.
func (h *Holder) KeepCompacted(ctx context.Context, awaitRoom func(ctx context.Context, lastCompaction time.Time), failed func(error)) {
	full := make(chan struct{}, 1)
	h.Observe(func(_, next *State) {
		if next.Fullness() >= 1 {
			parallel.Nudge(full)
		}
	})
	tick := time.Tick(restPeriod)
	wake := full
	var compacted time.Time
	seen := "" // the revision at the last tick
	for {
		atRest := false
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-tick:
			revision := h.Policy().Revision
			atRest = revision == seen
			seen = revision
			wake = full
		}
		if fullness := h.State().Fullness(); fullness >= 1 || atRest && fullness >= 1.0/16 {
			if awaitRoom(ctx, compacted); ctx.Err() != nil {
				return
			}
			if err := h.Compact(); err != nil {
				wake = nil // until the next tick
				failed(err)
			}
			compacted = time.Now()
		} else if atRest {
			h.releaseMemory()
		}
	}
}

// releaseMemory acts only after a large compile. If there are no
// layers, the compile was a load of files, and their watcher releases the memory.
func (h *Holder) releaseMemory() {
	if s := h.State(); h.compiled.Swap(false) && len(s.layers) > 0 && s.policy.Snapshot.Len() >= largeSnapshot {
		runtime.GC() // there is no later release, and pooled sessions hold the old snapshot through one collection
		parallel.ReleaseMemory()
	}
}
