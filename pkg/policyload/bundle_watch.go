package policyload

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/bundle"
	"github.com/rose-ash/pdp/internal/policy/bundle/follow"
	"github.com/rose-ash/pdp/internal/policy/bundle/source"
)

// largeBundleBytes is the size from which the snapshot that a swap leaves behind is worth returning to the system.
const largeBundleBytes = 4 << 20

// watchBundle is Watch for a bundle. It fails only if neither the source nor the data directory has one that loads.
func watchBundle(ctx context.Context, location string, settings follow.Settings, options Options) (*Watcher, error) {
	follower, err := follow.New(location, settings)
	if err != nil {
		return nil, publicError(err)
	}
	w := &Watcher{&watching{options: options, follower: follower, stopped: make(chan struct{})}}
	isActive, err := follower.Start(ctx, w.loadBundle)
	if !isActive {
		follower.Close()
		return nil, publicError(bundleFault(follower, err))
	}
	if err = bundleFault(follower, err); err != nil {
		w.failure.Store(&err)
	}
	w.running, w.stop = context.WithCancel(context.Background())
	go w.followBundle()
	return w, nil
}

// loadBundle is a [follow.Loader].
func (w *Watcher) loadBundle(b *bundle.Bundle, commit func()) error {
	if b.Size >= largeBundleBytes {
		w.owedReleases = releasesPerLoad
	}
	return w.swap(func(previous *policy.Policy) (*policy.Policy, error) {
		next, err := compileBundle(b, w.follower.Trust, previous)
		if err != nil {
			return nil, err
		}
		// To load it anyway would turn away everyone who signs in through that source.
		if barred := next.Routes.BarredFiles(); len(barred) > 0 {
			return nil, &bundle.Error{Cause: bundle.Untrusted, Err: barred}
		}
		commit()
		return next, nil
	})
}

func (w *Watcher) followBundle() {
	defer close(w.stopped)
	defer w.follower.Close()
	wait := func() bool { return parallel.Sleep(w.running, parallel.Jitter(w.follower.Interval)) }
	if path := w.follower.Location(); !source.IsURL(path) {
		events := newEvents(path)
		defer events.close()
		pause := quietPeriod // a change before the folders were first watched raised no event
		wait = func() bool {
			events.follow(foldersOf(path))
			isRunning := events.wait(w.running, pause)
			pause = min(defaultPoll, w.follower.Interval)
			return isRunning
		}
	}
	w.mutex.Lock()
	if err := w.Err(); err != nil && w.options.OnError != nil {
		w.options.OnError(err) // the start used the kept bundle
	}
	w.follower.Settle()
	w.mutex.Unlock()
	for wait() {
		w.mutex.Lock()
		_, _ = w.pollBundle() // it has reported its failure
		w.mutex.Unlock()
	}
}

// foldersOf lists where a change could replace a file, which may be a link.
func foldersOf(path string) *listing {
	folders := map[string]bool{}
	if absolute, err := filepath.Abs(path); err == nil {
		folders[filepath.Dir(absolute)] = true
	}
	if target, _, err := resolve(path); err == nil {
		folders[filepath.Dir(target)] = true
	}
	return &listing{folders: folders}
}

func (w *Watcher) pollBundle() (repeated bool, err error) {
	err = w.follower.Poll(w.running, w.loadBundle)
	// A file that is copied into place is missing or cut short for a moment, which is no failure.
	isNewFailure := err != nil && w.failure.Load() == nil
	if isNewFailure && !source.IsURL(w.follower.Location()) && parallel.Sleep(w.running, gatherPeriod) {
		err = w.follower.Poll(w.running, w.loadBundle)
	}
	err = bundleFault(w.follower, err)
	if w.running.Err() != nil {
		return false, err
	}
	repeated = w.report(err)
	if w.owedReleases > 0 {
		w.owedReleases--
		parallel.ReleaseMemory()
	}
	return repeated, err
}

// reloadBundle is Reload for a bundle. The caller holds the mutex.
func (w *Watcher) reloadBundle() error {
	w.follower.Forget()
	repeated, err := w.pollBundle()
	if repeated && w.options.OnError != nil {
		w.options.OnError(publicError(err))
	}
	return publicError(err)
}

// bundleFault gives each fault that has no place the bundle's location.
func bundleFault(from *follow.Follower, err error) error {
	place := diag.Pos{File: from.Location()}
	if errors.Is(err, bundle.ErrForeign) && !source.IsURL(place.File) {
		return diag.New(place, "the policy is a file, not a directory, and "+err.Error(), "name a policy directory, or a file that pdp build wrote")
	}
	var faults diag.List
	for _, fault := range diag.All(err) {
		faults = append(faults, diag.New(cmp.Or(fault.Pos, place), fault.Cause, fault.Remedy))
	}
	return faults.Err()
}
