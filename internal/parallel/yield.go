package parallel

import (
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

// A thread that is woken on a busy core can wait for the kernel's next tick, 4 ms on many systems. A goroutine can wait for
// the end of Go's 10 ms time slice, and while every core is busy Go reads the network only that often. A check passes through
// several such waits, so long work offers its core far more often.

const (
	// stint is the least time between two offers.
	stint = 150 * time.Microsecond
	// mostCrowding is how long every core may be busy before long work sleeps, so that the network is read.
	mostCrowding = 500 * time.Microsecond
	// mostRest bounds the time given away, as a multiple of the time worked. On an overloaded machine each offer takes
	// long, and the work, which may be a revocation, must not starve.
	mostRest = 2
)

// These are Durations since started.
var nextOffer, lastUncrowded atomic.Int64

var started = time.Now()

// yieldingThreads are in a system call, so Go does not count them as running, but they read no network either.
var yieldingThreads atomic.Int64

// Yield lets other goroutines and threads run first, if a server has requests to answer; see [LeaveRoom]. Long work should
// call it every hundred microseconds or so. It usually costs one reading of the clock.
func Yield() {
	if !serving.Load() {
		return
	}
	before := time.Since(started)
	if before < time.Duration(nextOffer.Load()) {
		return
	}
	if hasTraffic() {
		offerCore(before)
	}
	after := time.Since(started)
	nextOffer.Store(int64(after + max(stint, (after-before)/mostRest)))
}

func offerCore(now time.Duration) {
	switch {
	case !everyCoreIsBusy():
		lastUncrowded.Store(int64(now))
	case now-time.Duration(lastUncrowded.Load()) > mostCrowding:
		time.Sleep(stint)
		lastUncrowded.Store(int64(time.Since(started)))
		return
	}
	runtime.Gosched()
	yieldingThreads.Add(1)
	yieldThread()
	yieldingThreads.Add(-1)
}

func everyCoreIsBusy() bool {
	samples := []metrics.Sample{{Name: "/sched/goroutines/running:goroutines"}, {Name: "/sched/gomaxprocs:threads"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64()+uint64(yieldingThreads.Load()) >= samples[1].Value.Uint64()
}

// YieldEvery is Yield once in so many items of a loop, given the item's number. A shorter loop never yields.
func YieldEvery(items, item int) {
	if item%items == items-1 {
		Yield()
	}
}

// Yielding makes a sort yield once it has proved long.
func Yielding[T any](compare func(a, b T) int) func(a, b T) int {
	const ofAShortSort = 8192
	comparisons := 0
	return func(a, b T) int {
		comparisons++
		if comparisons > ofAShortSort {
			YieldEvery(512, comparisons)
		}
		return compare(a, b)
	}
}
