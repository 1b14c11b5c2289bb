package intake

import (
	"sync"
	"time"

	"github.com/rose-ash/pdp/internal/parallel/allowance"
)

const (
	// smallSeat is the largest seat that may evict a client which has not stalled yet.
	smallSeat = 128 << 10
	// stall is how long a client must have kept the server waiting before a seat of any size may evict it.
	stall = time.Second
)

// pool is memory that several lines share. Its lock guards them and their seats.
type pool struct {
	mu                        sync.Mutex
	size, held, peak, refused int64
}

func (p *pool) resize(size int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size = size
}

func (p *pool) takePeak() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	peak := p.peak
	p.peak = p.held
	return peak
}

// refuse counts a seat that was given up for lack of room.
func (p *pool) refuse() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refused++
	return allowance.ErrBusy
}

// line is the seats of one kind on one listener. Those that wait for their client are in a list.
type line struct {
	*pool
	isGentle       bool // an eviction here closes a connection and fails its calls, so the victim must have stalled
	taken          int64
	leaving        int64 // of evicted seats, whose owners have not yet given up their memory
	oldest, newest *seat
	debtor         *seat // the one seat that may grow past the line's share, until it first shrinks
}

// fits lets a line have four times what stays free, or an eighth of the pool whatever the others have. So one busy
// listener can use most of the pool, and none can be shut out. The line must also have room for spare bytes.
func (l *line) fits(more, spare int64) bool {
	return l.taken == 0 || l.taken+more+spare <= max(l.size/8, 4*(l.size-l.held-more))
}

func (l *line) isCalm() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.held < l.size/8
}

// seat is the memory that one connection, call or body holds.
type seat struct {
	*line
	owner evictable

	bytes, lost  int64     // what it has, and what it had when it was evicted
	since        time.Time // zero unless it waits for its client
	older, newer *seat
	isGone       bool // it was evicted or has left, and can take nothing more
}

type evictable interface {
	// evict makes the owner give up its memory soon. It is called from another goroutine, without the pool's lock.
	evict()
}

// resize gives the seat that many bytes, evicting others if it must, and reports whether it could. A seat must leave as
// much room as it takes, which keeps room for smaller ones.
func (s *seat) resize(bytes int) bool {
	total, grace := int64(bytes), stall
	if bytes <= smallSeat && !s.isGentle {
		grace = 0
	}
	s.mu.Lock()
	victims, ok := s.makeRoom(total-s.bytes, total, grace)
	if ok {
		s.set(total)
	}
	s.mu.Unlock()
	evictAll(victims)
	return ok
}

// overdraw is resize past the line's share, up to twice the pool. Connections whose answers wait for flow control must read
// on to reach their client's next window, and would otherwise all wait for each other. They take turns, and a turn ends as
// soon as an answer leaves, so that a busy connection cannot starve the others.
func (s *seat) overdraw(bytes int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.debtor == nil && !s.isGone {
		s.debtor = s
	}
	if s.debtor != s || s.taken+int64(bytes)-s.bytes > 2*s.size {
		return false
	}
	s.set(int64(bytes))
	return true
}

// mayLinger reports whether the seat may stay long, which it may while its line has room to grow by a quarter.
func (s *seat) mayLinger() bool {
	s.mu.Lock()
	victims, ok := s.makeRoom(s.bytes, s.taken/4, stall)
	s.mu.Unlock()
	evictAll(victims)
	return ok
}

// makeRoom takes the seats of those that have waited for grace, the oldest first. A line that has more than its share,
// because others have since grown, gives up at most twice what it gains.
func (s *seat) makeRoom(more, spare int64, grace time.Duration) (victims []evictable, ok bool) {
	if s.isGone {
		return nil, false
	}
	for freed := int64(0); freed < 2*more && !s.fits(more, spare); {
		victim := s.oldest
		if victim == s {
			victim = s.newer
		}
		// On busy cores an evicted owner can take long to run, and until then it has freed nothing.
		if victim == nil || time.Since(victim.since) < grace || s.leaving > s.size/8 {
			return victims, freed >= more
		}
		freed, victims = freed+victim.bytes, append(victims, victim.owner)
		victim.lost, s.leaving = victim.bytes, s.leaving+victim.bytes
		victim.vacate()
		s.refused++
	}
	return victims, true
}

func evictAll(victims []evictable) {
	for _, victim := range victims {
		victim.evict()
	}
}

func (s *seat) set(bytes int64) {
	more := bytes - s.bytes
	s.bytes, s.taken, s.held = bytes, s.taken+more, s.held+more
	s.peak = max(s.peak, s.held)
	if s.debtor == s && (more < 0 || bytes == 0) {
		s.debtor = nil
	}
	if bytes == 0 {
		s.unlist()
	}
}

// await says that the seat waits for its client from now on, so that it may be evicted.
func (s *seat) await() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unlist()
	if s.bytes == 0 {
		return
	}
	s.since, s.older = time.Now(), s.newest
	if s.newest == nil {
		s.oldest = s
	} else {
		s.newest.newer = s
	}
	s.newest = s
}

// resume ends a wait, and reports whether the seat is still there.
func (s *seat) resume() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unlist()
	return !s.isGone
}

func (s *seat) hasGone() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.isGone
}

func (s *seat) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leaving, s.lost = s.leaving-s.lost, 0
	s.vacate()
}

func (s *seat) vacate() {
	s.set(0)
	s.isGone = true
}

func (s *seat) unlist() {
	if s.since.IsZero() {
		return
	}
	if s.older == nil {
		s.oldest = s.newer
	} else {
		s.older.newer = s.newer
	}
	if s.newer == nil {
		s.newest = s.older
	} else {
		s.newer.older = s.older
	}
	s.since, s.older, s.newer = time.Time{}, nil, nil
}

// retry calls isDone until it is true, for at most patience. It polls, because room comes from time passing as well as
// from seats leaving, and only an overloaded server gets past the first call.
func retry(patience time.Duration, isDone func() bool) bool {
	const longestPause = 16 * time.Millisecond
	if isDone() {
		return true
	}
	end := time.Now().Add(patience)
	for pause := time.Millisecond; time.Now().Before(end); pause = min(2*pause, longestPause) {
		time.Sleep(min(pause, time.Until(end)))
		if isDone() {
			return true
		}
	}
	return false
}
