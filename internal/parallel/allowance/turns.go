package allowance

import (
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/parallel"
)

// Go's scheduler has no priorities, and reads the network only every 10 ms while all cores are busy. So long work takes
// turns on all but a few cores, and a check that arrives always finds one idle.

const (
	// slice is how long a turn lasts while others wait.
	slice = 5 * time.Millisecond
	// lease ends a turn whose holder is stuck, on a database perhaps, so that it holds up no one else.
	lease = 500 * time.Millisecond
	// youth is for how much of its work a check goes before other checks.
	youth = 50 * time.Millisecond
	// mostPasses is how many turns in a row may go to checks that came later than the head of the queue. Checks go before
	// bulk work, which would starve without this bound.
	mostPasses = 3

	// freeUses is how often a check may call Use before it needs a turn.
	freeUses = 4
	// CostlyBytes is the memory from which a check needs a turn at once.
	CostlyBytes = 2 << 20
)

// turnPatience is how long a call may wait for turns in all.
var turnPatience = [...]time.Duration{Check: 2 * time.Second, Bulk: time.Minute}

type turns struct {
	cores   int
	running []*Work
	queue   []*Work
	long    []*Work // those that have asked for a turn and not yet ended, oldest first
	passes  int
	expiry  *time.Timer
	wasUsed bool // since the last TakeGarbageRoom
}

// TakeGarbageRoom gives the bytes of garbage to allow for long work, or 0 if there was none since the last call. A collection
// fills every core for some milliseconds, and large calls would otherwise set one off many times a second.
func (a *Allowance) TakeGarbageRoom() (bytes int64) {
	const most = 64 << 20
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.wasUsed {
		bytes = min(most, max(0, a.full()-a.held)/2)
	}
	a.wasUsed = len(a.running) > 0 || a.held > 0 // a large write holds memory, but no turn, while the store works
	return bytes
}

func (w *Work) isUrgent() bool { return w.kind == Check && w.served < youth }

func isCheck(w *Work) bool { return w.kind == Check }

func (a *Allowance) grantTurns() {
	now, most := time.Now(), max(1, a.cores-max(1, a.cores/4))
	a.running = slices.DeleteFunc(a.running, func(w *Work) bool { return now.Sub(w.turnBegan) >= lease })
	for len(a.queue) > 0 {
		urgent := slices.IndexFunc(a.queue, (*Work).isUrgent)
		// Bulk work cannot always stop at once, so one urgent check may run beside it.
		if len(a.running) >= most && (urgent < 0 || slices.ContainsFunc(a.running, isCheck)) {
			a.watchLease(lease - now.Sub(a.running[0].turnBegan))
			return
		}
		next := urgent
		if next < 0 {
			next = max(0, slices.IndexFunc(a.queue, isCheck))
		}
		if a.passes++; next == 0 || a.passes > mostPasses && len(a.running) < most {
			next, a.passes = 0, 0
		}
		w := a.queue[next]
		w.leave(&a.queue)
		w.turnBegan, a.running, a.wasUsed = now, append(a.running, w), true
		w.granted <- struct{}{}
	}
}

func (a *Allowance) watchLease(left time.Duration) {
	if a.expiry != nil {
		a.expiry.Reset(left)
		return
	}
	a.expiry = time.AfterFunc(left, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.grantTurns()
	})
}

func (w *Work) takeTurn() error {
	defer parallel.Yield() // also after a wait, since a goroutine that was just woken runs ahead of those that were ready
	if w.inTurn && time.Since(w.turnBegan) < slice {
		return nil
	}
	a := w.allowance
	a.mu.Lock()
	w.endTurn()
	if w.began.IsZero() {
		w.began, a.long = time.Now(), append(a.long, w)
	}
	w.join(&a.queue)
	a.grantTurns()
	a.mu.Unlock()
	start := time.Now()
	err := w.await(turnPatience[w.kind]-w.queued, func() bool { return w.leave(&a.queue) })
	w.inTurn, w.queued = err == nil, w.queued+time.Since(start)
	return err
}

func (w *Work) endTurn() {
	if w.inTurn {
		w.leave(&w.allowance.running)
		w.inTurn, w.served = false, w.served+time.Since(w.turnBegan)
	}
}

// Rest gives up the call's turn on a core. The next Use waits for another.
func (w *Work) Rest() {
	if !w.inTurn {
		return
	}
	a := w.allowance
	a.mu.Lock()
	defer a.mu.Unlock()
	w.endTurn()
	a.grantTurns()
}
