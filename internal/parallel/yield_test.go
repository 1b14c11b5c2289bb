package parallel

import (
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

func serveOnOneCore(t *testing.T) {
	cores, wasServing := runtime.GOMAXPROCS(1), serving.Swap(true)
	t.Cleanup(func() {
		runtime.GOMAXPROCS(cores)
		serving.Store(wasServing)
	})
}

// yieldAfterCrowding is Yield as if the core had been busy for that long.
func yieldAfterCrowding(crowding time.Duration) {
	NoteRequest()
	nextOffer.Store(0)
	lastUncrowded.Store(int64(time.Since(started) - crowding))
	Yield()
}

func TestLongWorkLetsAReadyGoroutineRun(t *testing.T) {
	serveOnOneCore(t)
	const offers = 200
	var ran atomic.Int64
	for range offers {
		go ran.Add(1)
		yieldAfterCrowding(-time.Hour)
	}
	if got := ran.Load(); got < offers/2 {
		t.Errorf("%d goroutines ran in %d offers", got, offers)
	}
}

func TestLongWorkOnEveryCoreLetsTheNetworkBeRead(t *testing.T) {
	serveOnOneCore(t)
	from, to, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer from.Close()
	defer to.Close()
	var reads atomic.Int64
	go func() {
		for buffer := make([]byte, 100); ; reads.Add(1) {
			if _, err := from.Read(buffer); err != nil {
				return
			}
		}
	}()
	const offers = 100
	for range offers {
		if _, err := to.WriteString("a"); err != nil {
			t.Fatal(err)
		}
		yieldAfterCrowding(2 * mostCrowding)
	}
	if got := reads.Load(); got < offers/4 {
		t.Errorf("%d reads in %d offers", got, offers)
	}
}

func TestOnlyLongWorkYields(t *testing.T) {
	serveOnOneCore(t)
	compare := func(a, b int) int { return a - b }
	for name, work := range map[string]func(size int){
		"a loop": func(size int) {
			for i := range size {
				YieldEvery(512, i)
			}
		},
		"a sort": func(size int) { slices.SortFunc(rand.New(rand.NewPCG(1, 1)).Perm(size), Yielding(compare)) },
		"a copy": func(size int) { Append(nil, make([]byte, size)) },
	} {
		for size, want := range map[int]bool{300: false, 30_000: true} {
			nextOffer.Store(0)
			work(size)
			if got := nextOffer.Load() != 0; got != want {
				t.Errorf("%s of %d items: yielded is %t", name, size, got)
			}
		}
	}
}
