package policyload

import (
	"sync/atomic"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policydir"
)

// Options says whom a [Watcher] tells of what happens. Both functions are optional. They are called
// one at a time, and must not call [Watcher.Reload] or [Watcher.Close].
type Options struct {
	OnSwap  func(*Policy) // a policy has come into force, the first one too
	OnError func(error)   // a reload has failed, and the last good policy stays in force
}

// Watcher keeps a policy up to date with its directory. It is safe for concurrent use.
type Watcher struct {
	inner   *policydir.Watcher
	current atomic.Pointer[Policy]
}

// Watch loads a directory and follows its changes until [Watcher.Close]. It fails if the first load does.
func Watch(dir string, options Options) (*Watcher, error) {
	w := &Watcher{}
	inner, err := policydir.Watch(dir, policydir.Options{
		OnSwap: func(next *policy.Policy) error {
			swapped := publicPolicy(next)
			w.current.Store(swapped)
			if options.OnSwap != nil {
				options.OnSwap(swapped)
			}
			return nil
		},
		OnError: func(err error) {
			if options.OnError != nil {
				options.OnError(publicError(err))
			}
		},
	})
	if err != nil {
		return nil, publicError(err)
	}
	w.inner = inner
	return w, nil
}

// Policy returns the policy in force. Take it once for each decision.
func (w *Watcher) Policy() *Policy { return w.current.Load() }

// Err returns why the last reload failed, or nil once one has succeeded.
func (w *Watcher) Err() error { return publicError(w.inner.Err()) }

// Reload reads every file now, without waiting for a save to look complete. Call it on SIGHUP.
func (w *Watcher) Reload() error { return publicError(w.inner.Reload()) }

// Close stops watching. The last policy stays usable.
func (w *Watcher) Close() { w.inner.Close() }
