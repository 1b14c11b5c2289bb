package parallel

import (
	"sync/atomic"
	"time"
)

// lull is how long after the last request long work goes on yielding.
const lull = 20 * time.Millisecond

var (
	requested   atomic.Bool // a request has come since Yield last looked
	lastRequest atomic.Pointer[time.Time]
)

// NoteRequest says that someone is waiting for an answer, so that long work makes room. It nearly always only reads.
func NoteRequest() {
	if !requested.Load() {
		requested.Store(true)
	}
}

func hasTraffic() bool {
	if requested.Swap(false) {
		lastRequest.Store(new(time.Now()))
	}
	last := lastRequest.Load()
	return last != nil && time.Since(*last) < lull
}
