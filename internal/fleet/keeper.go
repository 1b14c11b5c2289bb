package fleet

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/factdb"
	"github.com/rose-ash/pdp/internal/live"
	"github.com/rose-ash/pdp/internal/written"
)

const (
	// refreshInterval is how often an unchanged copy is stamped as current, or a broken one written again.
	refreshInterval = 10 * time.Second
	// lastActivity is how long the grant activity of a large load may hold up the server's end.
	lastActivity = 3 * time.Second
)

// keeper writes the copy and the grant activity behind the follower, so that no disk delays a revocation.
type keeper struct {
	copy   *factdb.DB
	report written.Reporter
	log    *slog.Logger

	saves, records queue
	failure        atomic.Pointer[string] // set while the copy lacks a change
	refreshed      time.Time              // the follower's

	leaving atomic.Bool
	dropped sync.Once
}

func newKeeper(options Options) *keeper {
	k := &keeper{copy: options.Copy, report: options.Report, log: options.Log, refreshed: time.Now()}
	k.saves.wake, k.records.wake = make(chan struct{}, 1), make(chan struct{}, 1)
	return k
}

// run works until stop is closed and nothing waits.
func (k *keeper) run(stop <-chan struct{}) {
	var queues sync.WaitGroup
	queues.Go(func() {
		<-stop
		time.AfterFunc(lastActivity, func() { k.leaving.Store(true) })
	})
	queues.Go(func() { k.saves.run(stop) })
	k.records.run(stop)
	queues.Wait()
}

func (k *keeper) record(job func(written.Reporter)) {
	if k.report == nil {
		return
	}
	k.records.add(func() {
		job(func(changes ...audit.Change) {
			if !k.leaving.Load() {
				k.report(changes...)
				return
			}
			k.dropped.Do(func() { k.log.Warn("stopping before all grant activity was recorded") })
		})
	})
}

func (k *keeper) save(edit factdb.Edit) {
	if k.copy == nil {
		return
	}
	k.saves.add(func() {
		if k.failure.Load() != nil && !edit.Clear {
			return // the copy stays true to its old position, and to its old age
		}
		if err := k.copy.Save(edit); err == nil {
			k.failure.Store(nil)
		} else if k.failure.Swap(new(err.Error())) == nil {
			k.log.Error("the copy of the fleet's facts is falling behind", "error", err)
		}
	})
}

// refresh is given what is in force after each sync.
func (k *keeper) refresh(state *live.State, position factdb.Position, documents func() map[string]string) {
	if time.Since(k.refreshed) < refreshInterval || !k.saves.isEmpty() {
		return
	}
	if k.refreshed = time.Now(); k.failure.Load() != nil {
		k.save(wholeCopy(state, position, documents()))
	} else {
		k.save(factdb.Edit{Position: position})
	}
}

func wholeCopy(state *live.State, position factdb.Position, documents map[string]string) factdb.Edit {
	return factdb.Edit{Position: position, Clear: true, Documents: documents, Changes: func(yield func(live.Change) bool) {
		for e := range state.Entries(live.Written) {
			if !yield(live.Change{Entry: e}) {
				return
			}
		}
	}}
}

// queue runs jobs in order. Adding one never waits.
type queue struct {
	mu   sync.Mutex
	jobs []func()
	wake chan struct{}
}

func (q *queue) add(job func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.jobs = append(q.jobs, job)
	nudge(q.wake)
}

func (q *queue) isEmpty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.jobs) == 0
}

// next gives nil when there is none.
func (q *queue) next() (job func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) > 0 {
		job, q.jobs[0] = q.jobs[0], nil // it may hold a snapshot
		q.jobs = q.jobs[1:]
	}
	return job
}

func (q *queue) run(stop <-chan struct{}) {
	for stopped := false; !stopped; {
		select {
		case <-q.wake:
		case <-stop:
			stopped = true
		}
		for job := q.next(); job != nil; job = q.next() {
			job()
		}
	}
}
