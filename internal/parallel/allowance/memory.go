package allowance

import (
	"context"
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/parallel"
)

// A call does not know beforehand how much it will need. If all could grow alike, they would fill the allowance together
// and all fail. So only one call at a time, the leader, may grow into the second half, while the others wait. The last
// sixteenths of each half are kept for small calls, and the very last for small checks.

// freeBytes is what any call may have without asking. Its connection costs about as much.
const freeBytes = 64 << 10

// patience is how long a call may wait for memory in all. The leader has twice as long, to outlast those in its way.
var patience = [...]time.Duration{Check: time.Second, Bulk: 5 * time.Second}

type memory struct {
	limit    int64
	resident int64 // what the process holds with no call running: mostly the snapshot
	passing  int64 // what connections and arriving requests hold
	held     int64
	peak     int64 // of held, since the last observation
	owed     int64 // allocated by calls that now wait for it to be granted
	leader   *Work
	needy    []*Work // oldest first
	refused  int64
}

// full is half of what the limit leaves. The other half is for garbage, for growth between two uses, and for a reload.
func (m *memory) full() int64 { return max((m.limit-m.resident)/2, m.limit/16) }

// total is what calls may hold now. It gives way to connections and arriving requests, which have a budget of their own.
func (m *memory) total() int64 { return max(m.full()-m.passing*2/3, m.full()/2) }

// largest is the most that one call may hold. It does not depend on other clients, since no retry follows ErrTooLarge.
func (m *memory) largest() int64 { return m.full() / 16 * 14 }

func (m *memory) isSmall(bytes int64) bool { return bytes <= m.total()/64 }

// observe keeps resident between what is alive and what no call can account for.
func (m *memory) observe(limit, live, passing int64) {
	m.limit, m.resident = limit, min(max(m.resident, live-m.peak-passing), live)
	m.peak, m.passing = m.held, passing
}

func (m *memory) fits(w *Work) bool {
	spare := int64(2)
	if m.isSmall(w.held + w.wanted) {
		spare = [...]int64{Check: 0, Bulk: 1}[w.kind]
	}
	sixteenth, all := m.total()/16, m.held+w.wanted
	switch {
	case w == m.leader:
		return all <= (16-spare)*sixteenth || m.held == w.held
	case m.leader == nil:
		return all <= (8-spare)*sixteenth
	}
	return all-m.leader.held <= (8-spare)*sixteenth && all+m.leader.wanted*min(spare, 1) <= (16-spare)*sixteenth
}

func (m *memory) grantMemory() {
	m.needy = slices.DeleteFunc(m.needy, func(w *Work) bool {
		if m.leader == nil && !m.fits(w) {
			m.leader = w
		}
		if !m.fits(w) {
			return false
		}
		m.held, w.held, w.wanted = m.held+w.wanted, w.held+w.wanted, 0
		m.peak = max(m.peak, m.held)
		w.granted <- struct{}{}
		return true
	})
}

func (w *Work) draw(bytes int64, allocated bool) (err error) {
	if bytes > 0 && w.used+bytes > freeBytes {
		err = w.drawShared(bytes, allocated)
	}
	if err == nil {
		w.used += bytes
	}
	return err
}

func (w *Work) drawShared(bytes int64, allocated bool) error {
	a := w.allowance
	a.mu.Lock()
	if allocated && w.held+bytes > a.largest() {
		a.refused++
		a.mu.Unlock()
		return ErrTooLarge
	}
	w.wanted = max(0, min(bytes, a.largest()-w.held))
	w.join(&a.needy)
	a.grantMemory()
	if len(w.granted) > 0 {
		a.mu.Unlock()
		<-w.granted
		return nil
	}
	owed, left := int64(0), patience[w.kind]-w.waited
	if allocated {
		owed = bytes
	}
	if w == a.leader {
		left += patience[w.kind]
	} else if allocated && a.owed+owed > a.total()/4 {
		left = 0 // to wait would keep memory that nothing accounts for
	}
	a.owed += owed
	a.mu.Unlock()

	w.Rest()
	start := time.Now()
	err := w.await(left, func() bool { return w.leave(&a.needy) })
	w.waited += time.Since(start)

	a.mu.Lock()
	defer a.mu.Unlock()
	a.owed, w.wanted = a.owed-owed, 0
	if err != nil && a.leader == w {
		a.leader = nil
		a.grantMemory()
	}
	return err
}

// Release gives back bytes that Use or Reserve has counted.
func (w *Work) Release(bytes int) {
	if w.allowance == nil {
		return
	}
	w.used = max(0, w.used-int64(bytes))
	if w.held == 0 {
		return
	}
	a := w.allowance
	a.mu.Lock()
	defer a.mu.Unlock()
	kept := min(w.held, w.used)
	a.held, w.held = a.held-w.held+kept, kept
	if a.leader == w && a.isSmall(w.held) {
		a.leader = nil
	}
	a.grantMemory()
}

// Keep counts bytes that outlast the call, such as written facts, or fails with ErrFull. Large additions stop while there
// is still room for a second snapshot, which compacting the first one needs. Small ones go on almost to the limit.
func (w *Work) Keep(bytes int) error {
	a := w.allowance
	if a == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	most := a.limit / 8 * 7
	if bytes > 4*freeBytes {
		most = a.limit / 3
	}
	if a.resident+int64(bytes) > most {
		a.refused++
		return ErrFull
	}
	a.resident, w.kept = a.resident+int64(bytes), w.kept+int64(bytes)
	return nil
}

// Unkeep takes back what Keep has counted, for a write that failed or changed nothing. Under a steady load no collection
// could show that such bytes are free.
func (w *Work) Unkeep() {
	if a := w.allowance; a != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.resident, w.kept = max(0, a.resident-w.kept), 0
	}
}

// AwaitRoomForSnapshot delays a compaction while memory is short and a call from before the last one still runs. Each such call
// may keep a whole old snapshot alive. The wait is bounded, since the writes that await compaction take memory too.
func (a *Allowance) AwaitRoomForSnapshot(ctx context.Context, lastCompaction time.Time) {
	const poll, longest = 50 * time.Millisecond, time.Minute
	mustWait := func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return a.resident > a.limit/5 && len(a.long) > 0 && a.long[0].began.Before(lastCompaction)
	}
	for end := time.Now().Add(longest); mustWait() && time.Now().Before(end); {
		if !parallel.Sleep(ctx, poll) {
			return
		}
	}
}
