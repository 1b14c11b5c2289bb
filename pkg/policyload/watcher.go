package policyload

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/bundle/follow"
	"github.com/rose-ash/pdp/internal/policy/live"
)

// defaultPoll is how often a Watcher looks for changes that came with no event, as on NFS.
const defaultPoll = 2 * time.Second

// filesPerPoll keeps an idle Watcher cheap: for each so many files, it waits one more poll between looks.
const filesPerPoll = 2500

const (
	// largePolicyBytes is the size from which a load leaves enough garbage to be worth returning to the system.
	largePolicyBytes = 4 << 20
	// releasesPerLoad is how often memory is released after a load: at once, and at the next two scans. Once is not
	// enough, since running requests and then pooled sessions keep the old snapshot alive for a while.
	releasesPerLoad = 3
)

// Options holds the callbacks of a [Watcher]. Both are optional. They are called one at a time, and must not call
// [Watcher.Reload] or [Watcher.Close].
type Options struct {
	OnSwap  func(*Policy) // new files have become the active policy, the first ones too
	OnError func(error)   // a reload has failed, and the last good policy stays active
}

// Watcher keeps a policy up to date with its directory. It is safe for concurrent use.
type Watcher struct{ *watching }

// Programs may rely on Watcher being a comparable type, which is why its fields are behind a pointer.
var _ = Watcher{} == Watcher{nil}

type watching struct {
	options  Options
	active   live.Holder // the one owner of the active policy
	failure  atomic.Pointer[error]
	running  context.Context
	stop     context.CancelFunc
	stopped  chan struct{}
	fetching sync.Once

	// view is what Policy last returned. The pointer is weak so that it keeps no old snapshot alive.
	view atomic.Pointer[weak.Pointer[Policy]]

	mutex        sync.Mutex       // held through a load; guards all that follows
	follower     *follow.Follower // set for a bundle, in place of all but the last of the following
	loader       *loader
	events       *events
	settling     settling
	tried        string   // the fingerprint of the last compile, whether or not it succeeded
	named        []string // the extra files, such as key sets, that it asked for
	owedReleases int
}

// Watch loads what [Load] does, and follows its changes until [Watcher.Close]. It fails if the first load does.
func Watch(dir string, options Options) (*Watcher, error) {
	w, _, err := Internal{}.Watch(context.Background(), dir, options)
	return w, err
}

func watchEvery(poll time.Duration, dir string, options Options) (*Watcher, error) {
	w := &Watcher{&watching{options: options, loader: newLoader(dir), events: newEvents(dir), stopped: make(chan struct{})}}
	w.settling.last = scan(dir)
	w.events.follow(w.settling.last)
	if err := w.swap(w.loader.load); err != nil {
		w.events.close()
		return nil, publicError(err)
	}
	w.running, w.stop = context.WithCancel(context.Background())
	go w.run(poll)
	return w, nil
}

// Policy returns the active policy. Take it once for each decision.
func (w *Watcher) Policy() *Policy {
	active := w.active.Policy()
	if last := w.view.Load(); last != nil {
		if view := last.Value(); view != nil && view.compiled == active {
			return view
		}
	}
	view := publicPolicy(active)
	w.view.Store(new(weak.Make(view)))
	return view
}

// Internal gives the holder of the active policy, to which a server adds the facts that come from no
// file. It is for pdp's own use: the result has an internal type, which may change in any release.
func (w *Watcher) Internal() *live.Holder { return &w.active }

// FetchKeys fetches the key sets that routes.yaml names by URL, and waits a few seconds for them.
// From then on it keeps them fresh until [Watcher.Close], so that no check has to wait for them.
func (w *Watcher) FetchKeys() {
	const firstWait, interval = 3 * time.Second, time.Second
	w.active.Policy().Routes.FetchKeys(firstWait)
	w.fetching.Do(func() {
		w.active.Observe(func(_, next *live.State) { next.Policy().Routes.FetchKeys(0) })
		go parallel.Every(w.running, interval, func() { w.active.Policy().Routes.FetchKeys(0) })
	})
}

// Err returns why the last reload failed, or nil once one has succeeded.
func (w *Watcher) Err() error {
	if failure := w.failure.Load(); failure != nil {
		return publicError(*failure)
	}
	return nil
}

// Reload reads every file now, without waiting for a save to look complete. Call it on SIGHUP.
func (w *Watcher) Reload() error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.follower != nil {
		return w.reloadBundle()
	}
	w.loader.summaries, w.tried = nil, ""
	err := w.swap(w.loader.load)
	if w.report(err) && w.options.OnError != nil {
		w.options.OnError(publicError(err)) // an explicit reload reports even a repeated error
	}
	w.owedReleases = releasesPerLoad
	w.releaseMemory()
	return publicError(err)
}

// Close stops watching, and returns when no callback is running. The last policy stays usable.
func (w *Watcher) Close() {
	w.stop()
	<-w.stopped
}

func (w *Watcher) run(poll time.Duration) {
	defer close(w.stopped)
	defer w.events.close()
	w.mutex.Lock()
	w.owedReleases = releasesPerLoad
	w.releaseMemory()
	w.mutex.Unlock()
	for pause := poll; w.events.wait(w.running, pause); {
		pause = w.look(poll)
	}
}

// look reloads the directory if it has changed and looks complete, and says when to look again if no event comes.
func (w *Watcher) look(poll time.Duration) time.Duration {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	found := scan(w.loader.dir)
	slowdown := 1 + len(found.entries)/filesPerPoll
	soon := min(poll, quietPeriod) * time.Duration(slowdown)
	// Files written to a new folder before it was watched raised no event, so a new folder needs a second scan.
	again := w.events.follow(found)
	w.settling.observe(found, time.Now())
	if left := w.settling.gathering(); left > 0 {
		if w.settling.outOfPatience() {
			w.tried = ""
			w.report(errGathering)
		}
		return left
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
	if again || held != nil {
		return soon
	}
	return poll * time.Duration(slowdown)
}

// consider reads and compiles the files, unless they are the same as last time. held says why the load must wait.
func (w *Watcher) consider(found *listing) (compiled bool, held error) {
	b, err := w.loader.read(found)
	if err != nil {
		return false, err
	}
	fingerprint := b.fingerprint(w.named)
	if fingerprint == w.tried {
		return false, nil
	}
	err = w.swap(func(previous *policy.Policy) (*policy.Policy, error) {
		b.previous = previous
		held = w.settling.checkComplete(b, w.events.writers.open())
		if held != nil {
			return nil, held
		}
		if err := b.refuseEmptied(); err != nil {
			return nil, err
		}
		compiled = true
		return b.finish()
	})
	if held != nil || errors.Is(err, errChanging) {
		return false, err
	}
	w.tried = fingerprint
	if compiled {
		w.named = b.wanted
	}
	w.report(err)
	return compiled, nil
}

// releaseMemory acts only after a large load.
func (w *Watcher) releaseMemory() {
	if w.owedReleases > 0 && w.loader.textBytes() >= largePolicyBytes {
		parallel.ReleaseMemory()
	}
	w.owedReleases = max(0, w.owedReleases-1)
}

var errUnchanged = errors.New("the files are those of the active policy")

// swap makes what load returns the active policy, unless it is active already.
func (w *Watcher) swap(load func(previous *policy.Policy) (*policy.Policy, error)) error {
	err := w.active.LoadFiles(func(previous *policy.Policy) (*policy.Policy, error) {
		next, err := load(previous)
		if err == nil && previous != nil && next.Revision == previous.Revision && next.HasSourcesOf(previous) && next.Warnings.Error() == previous.Warnings.Error() {
			return nil, errUnchanged
		}
		return next, err
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	if err == nil && w.options.OnSwap != nil {
		w.options.OnSwap(w.Policy())
	}
	return err
}

// report records the outcome of a load, and calls OnError unless the error is the same as last time.
func (w *Watcher) report(err error) (repeated bool) {
	if err == nil {
		w.failure.Store(nil)
		return false
	}
	last := w.failure.Swap(&err)
	repeated = last != nil && (*last).Error() == err.Error()
	if !repeated && w.options.OnError != nil {
		w.options.OnError(publicError(err))
	}
	return repeated
}
