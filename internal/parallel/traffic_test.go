package parallel

import (
	"testing"
	"time"
)

func TestTrafficLastsFromARequestUntilALull(t *testing.T) {
	lastRequest.Store(new(time.Now().Add(-2 * lull)))
	if hasTraffic() {
		t.Error("there is traffic long after the last request")
	}
	before := time.Now()
	NoteRequest()
	hasTraffic()
	if lastRequest.Load().Before(before) || requested.Load() {
		t.Error("a request was not noticed")
	}
}
