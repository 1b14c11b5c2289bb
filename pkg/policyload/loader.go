package policyload

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
)

const (
	readAttempts = 20
	readPause    = 25 * time.Millisecond
	// parsingCost is about how many bytes are allocated to read and parse a byte of facts.
	parsingCost = 3
)

// loader loads one directory again and again, on one goroutine at a time. Between loads it keeps a
// hash and a stamp of each file: no text, no parsed source and no snapshot.
type loader struct {
	dir       string
	summaries map[string]summary
}

func newLoader(dir string) *loader { return &loader{dir: dir} }

// load compiles the directory. previous is nil or an earlier result, perhaps copied with further
// facts in its Snapshot. Unchanged files are taken from it, not parsed; when no facts or rules
// changed, the result has the very same Snapshot.
func (l *loader) load(previous *policy.Policy) (*policy.Policy, error) {
	for range readAttempts {
		b, err := l.read(scan(l.dir))
		if err == nil {
			b.previous = cmp.Or(previous, b.previous)
			var loaded *policy.Policy
			if loaded, err = b.finish(); err == nil {
				return loaded, nil
			}
		}
		if !errors.Is(err, errChanging) {
			return nil, err
		}
		time.Sleep(readPause)
	}
	return nil, diag.List{diag.New(diag.Pos{File: l.dir}, errChanging.Error(), "")}
}

// read reads the files of a listing. It fails with errChanging if any of them changed meanwhile.
func (l *loader) read(found *listing) (*build, error) {
	entries, start := found.policyEntries(), time.Now()
	parallel.MakeRoom(parsingCost * l.changedBytes(entries))
	files := make([]*file, len(entries))
	failures := inParallel(len(entries), func(i int) (err error) {
		var earlier summary
		if len(entries) >= manyFiles || entries[i].stamp.size >= largeFileBytes {
			earlier = l.summaries[entries[i].path]
		}
		files[i], err = readFile(entries[i], earlier)
		return err
	})
	b := &build{listing: found, previous: &policy.Policy{}, faults: diag.All(gather(append(failures, found.faults.Err())))}
	known := len(l.summaries)
	l.summaries = make(map[string]summary, len(files))
	for _, f := range files {
		if f != nil {
			b.files, l.summaries[f.path] = append(b.files, f), f.summary
		}
	}
	mayDiffer := len(b.files) < len(files) || len(b.files) != known || slices.ContainsFunc(b.files, func(f *file) bool { return !f.readAt.Before(start) })
	if mayDiffer && !found.sameAs(scan(l.dir)) {
		return nil, errChanging
	}
	return b, nil
}

func (l *loader) changedBytes(entries []entry) (total int) {
	for _, e := range entries {
		if l.summaries[e.path].stamp != e.stamp {
			total += int(e.stamp.size)
		}
	}
	return total
}

func (b *build) finish() (loaded *policy.Policy, err error) {
	err = guarded(func() error {
		loaded, err = b.compile()
		return err
	})
	return loaded, gather([]error{err})
}

func (l *loader) textBytes() (total int) {
	for _, s := range l.summaries {
		total += s.size
	}
	return total
}
