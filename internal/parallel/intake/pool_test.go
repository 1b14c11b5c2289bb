package intake

import (
	"testing"
	"testing/synctest"
	"time"
)

const kib, mib = 1 << 10, 1 << 20

type client struct {
	seat
	isEvicted bool
}

func (c *client) evict() { c.isEvicted = true }

func newClient(l *line) *client {
	c := &client{}
	c.seat = seat{line: l, owner: c}
	return c
}

// crowd seats clients that are not waiting, until one is refused.
func crowd(l *line, bytes int) (seated []*client) {
	for c := newClient(l); c.resize(bytes); c = newClient(l) {
		seated = append(seated, c)
	}
	return seated
}

func TestALineCannotShutOutAnother(t *testing.T) {
	p := &pool{size: 64 * mib}
	for i := range 4 {
		if l := (&line{pool: p}); len(crowd(l, 64*kib)) < 100 || l.taken > 52*mib {
			t.Errorf("line %d has %d KiB", i, l.taken/kib)
		}
	}
	if p.held > 80*mib {
		t.Errorf("they hold %d MiB of 64", p.held/mib)
	}
}

func TestLargeSeatsLeaveRoomForSmallOnes(t *testing.T) {
	l := &line{pool: &pool{size: 64 * mib}}
	large, small := crowd(l, 8*mib), crowd(l, 16*kib)
	if len(large) < 2 || len(small) < 100 {
		t.Errorf("%d large seats, and then %d small", len(large), len(small))
	}
	for _, c := range append(large, small...) {
		c.leave()
	}
	if l.held != 0 || l.taken != 0 || large[0].resize(1) {
		t.Errorf("%d bytes are held after all have left", l.held)
	}
}

func TestWhoIsEvicted(t *testing.T) {
	for name, c := range map[string]struct {
		bytes           int
		isGentle, hurry bool
	}{
		"a small call": {16 * kib, false, true}, "a large body": {mib, false, false}, "a connection": {16 * kib, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := &line{pool: &pool{size: 16 * mib}, isGentle: c.isGentle}
				seated := crowd(l, c.bytes)
				seated[0].await()
				seated[1].await()
				seated[2].await()
				seated[0].await() // it has made progress
				seated[1].resume()
				if got := newClient(l).resize(c.bytes); got != c.hurry {
					t.Fatalf("before anyone has stalled, the newcomer is seated: %v", got)
				}
				time.Sleep(stall)
				if !c.hurry && !newClient(l).resize(c.bytes) {
					t.Fatal("a stalled client kept its seat")
				}
				for i, other := range seated {
					if other.isEvicted != (i == 2) || other.resume() == other.isEvicted {
						t.Errorf("client %d is evicted: %v", i, other.isEvicted)
					}
				}
			})
		})
	}
}

func TestCallsThatLingerLeaveRoomForQuickOnes(t *testing.T) {
	l := &line{pool: &pool{size: 64 * mib}}
	for c := newClient(l); c.resize(64*kib) && c.mayLinger(); {
		c = newClient(l)
	}
	if lingering := l.taken; len(crowd(l, 64*kib)) < 20 {
		t.Errorf("those that linger hold %d KiB of %d", lingering/kib, l.taken/kib)
	}
}

func TestEvictionsWaitForTheEvictedToLeave(t *testing.T) {
	l := &line{pool: &pool{size: 16 * mib}}
	stalled := crowd(l, 16*kib)
	for _, c := range stalled {
		c.await()
	}
	if newcomers := len(crowd(l, 16*kib)); newcomers == 0 || newcomers > len(stalled)/4 {
		t.Fatalf("%d took the seats of %d, none of which has left", newcomers, len(stalled))
	}
	for _, c := range stalled {
		if c.isEvicted {
			c.leave()
		}
	}
	if len(crowd(l, 16*kib)) == 0 {
		t.Error("nobody is seated after the evicted have left")
	}
}

func TestOneSeatAtATimeMayOverdraw(t *testing.T) {
	seated := crowd(&line{pool: &pool{size: 16 * mib}}, mib)
	first, second := seated[0], seated[1]
	if first.resize(8*mib) || !first.overdraw(8*mib) || second.overdraw(8*mib) || first.overdraw(22*mib) {
		t.Fatalf("the seats have %d and %d MiB", first.bytes/mib, second.bytes/mib)
	}
	if !first.resize(7*mib) || !second.overdraw(8*mib) || first.overdraw(8*mib) {
		t.Error("the turn was not passed on when the first seat shrank")
	}
	if second.overdraw(16 * mib) {
		t.Errorf("the seats have %d MiB together, which is over twice the pool", second.taken/mib)
	}
}
