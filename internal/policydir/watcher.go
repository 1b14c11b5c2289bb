package policydir

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rose-ash/pdp/internal/policy"
)

// DefaultPoll is how often a Watcher looks for changes that came with no event, as on NFS.
const DefaultPoll = 2 * time.Second

const (
	// largePolicyBytes is the size from which a load leaves enough garbage to be worth handing back.
	largePolicyBytes = 4 << 20
	// releasesPerLoad is one at once and one at each of the next looks: requests under way hold the
	// old snapshot at first, and a sync.Pool holds its sessions through one more collection.
	releasesPerLoad = 3
)

// Options connects a Watcher to its owner. Every field is optional. The functions are called one at
// a time, and must not call Reload or Close.
type Options struct {
	// OnSwap is offered each new policy, the first one too. An error refuses it: that counts as a
	// failed load, and the same files are offered again when one changes, or on Reload.
	OnSwap func(next *policy.Policy) error
	// OnError hears of each failed reload, once. The last good policy stays in force.
	OnError func(err error)
	// Current returns the policy in force, for an owner that puts further facts on top of what
	// OnSwap gave it. The Watcher then keeps no policy, so that only one large snapshot is alive.
	Current func() *policy.Policy
	// Poll replaces DefaultPoll.
	Poll time.Duration
}

// Watcher keeps a policy up to date with its directory.
type Watcher struct {
	options Options
	current atomic.Pointer[policy.Policy]
	failure atomic.Pointer[error]
	stop    context.CancelFunc
	stopped chan struct{}

	mutex    sync.Mutex // held through a load; guards all that follows
	loader   *Loader
	events   *events
	settling settling
	tried    string   // the fingerprint of the files that were last compiled, well or badly
	named    []string // the files that those asked for
	inForce  string   // the revision and warnings that were last swapped in

	owedReleases int
}

// Watch loads a directory and follows its changes until Close. It fails if the first load does.
func Watch(dir string, options Options) (*Watcher, error) {
	w := &Watcher{options: options, loader: NewLoader(dir), events: newEvents(dir), stopped: make(chan struct{})}
	w.events.follow(scan(dir))
	first, err := w.loader.Load(nil)
	if err == nil {
		err = w.swap(first)
	}
	if err != nil {
		w.events.close()
		return nil, err
	}
	var ctx context.Context
	ctx, w.stop = context.WithCancel(context.Background())
	go w.run(ctx)
	return w, nil
}

// Policy returns the policy in force.
func (w *Watcher) Policy() *policy.Policy {
	if w.options.Current != nil {
		return w.options.Current()
	}
	return w.current.Load()
}

// Err returns why the last reload failed, or nil once one has succeeded.
func (w *Watcher) Err() error {
	if failure := w.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// Reload reads every file now and takes it as it stands, an emptied one too. It serves SIGHUP.
func (w *Watcher) Reload() error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.loader.summaries = nil
	next, err := w.loader.Load(w.Policy())
	if err == nil {
		err = w.swap(next)
	}
	w.tried = ""
	if w.report(err) && w.options.OnError != nil {
		w.options.OnError(err) // whoever asks for a reload is owed an answer, even the same one
	}
	w.owedReleases = releasesPerLoad
	w.releaseMemory()
	return err
}

// Close stops watching, and returns when no callback is running. Policy goes on working.
func (w *Watcher) Close() {
	w.stop()
	<-w.stopped
}

func (w *Watcher) run(ctx context.Context) {
	defer close(w.stopped)
	defer w.events.close()
	w.mutex.Lock()
	w.owedReleases = releasesPerLoad
	w.releaseMemory()
	w.mutex.Unlock()
	poll := cmp.Or(w.options.Poll, DefaultPoll)
	for pause := poll; w.events.wait(ctx, pause); {
		pause = poll
		if again := w.look(); again {
			pause = min(poll, quietPeriod)
		}
	}
}

// look reloads the directory if it has changed and looks complete, and says whether to look again soon.
func (w *Watcher) look() (again bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	found := scan(w.loader.dir)
	// What was written in a folder before it was watched came with no event.
	again = w.events.follow(found)
	w.settling.observe(found, time.Now())
	if !w.settling.restedFor(quietPeriod) {
		return true
	}
	compiled, held := w.consider(found)
	if compiled {
		w.owedReleases = releasesPerLoad
	}
	w.releaseMemory()
	switch {
	case held == nil:
		w.settling.done()
	case w.settling.outOfPatience():
		w.tried = ""
		w.report(held)
	}
	return again || held != nil
}

// consider reads the files, and compiles them unless they are those last tried or must be held back.
func (w *Watcher) consider(found *listing) (compiled bool, held error) {
	b, err := w.loader.read(found, w.Policy())
	if err != nil {
		return false, err
	}
	fingerprint := b.fingerprint(w.named)
	if fingerprint == w.tried {
		return false, nil
	}
	if err := w.settling.checkComplete(b, w.events.beingWritten()); err != nil {
		return false, err
	}
	if err := b.refuseEmptied(); err != nil {
		w.tried = fingerprint
		w.report(err)
		return false, nil
	}
	next, err := b.finish()
	if errors.Is(err, errChanging) {
		return false, err
	}
	if err == nil {
		err = w.swap(next)
	}
	w.tried, w.named = fingerprint, b.wanted
	w.report(err)
	return true, nil
}

// releaseMemory hands the garbage of a large load back to the system, which Go would do only slowly.
func (w *Watcher) releaseMemory() {
	if w.owedReleases > 0 && w.loader.textBytes() >= largePolicyBytes {
		runtime.GC() // pools hold proofs from the old snapshot through one collection
		debug.FreeOSMemory()
	}
	w.owedReleases = max(0, w.owedReleases-1)
}

// swap puts a policy in force, unless it is in force already.
func (w *Watcher) swap(next *policy.Policy) error {
	identity := revision(next.Files) + next.Warnings.Error()
	if identity == w.inForce {
		return nil
	}
	if w.options.OnSwap != nil {
		if err := w.options.OnSwap(next); err != nil {
			return err
		}
	}
	if w.inForce = identity; w.options.Current == nil {
		w.current.Store(next)
	}
	return nil
}

// report records how a load went, and tells the owner of a failure unless it repeats the last one.
func (w *Watcher) report(err error) (repeated bool) {
	if err == nil {
		w.failure.Store(nil)
		return false
	}
	last := w.failure.Swap(&err)
	repeated = last != nil && (*last).Error() == err.Error()
	if !repeated && w.options.OnError != nil {
		w.options.OnError(err)
	}
	return repeated
}
