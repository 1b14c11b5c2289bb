package policyload

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/format/factfile"
	"github.com/rose-ash/pdp/internal/format/textfile"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/bundle"
	"github.com/rose-ash/pdp/pkg/engine"
)

// layout is the version of a bundle's compiled sections. Raise it when the fact store's encoding changes, and when the
// same files would give other facts. Rules are planned at each load, so they may change freely. A test checks a sample.
const layout = 1

// The compiled sections. They spare a load the parsing and indexing of facts. Rules are cheap, and are planned at each load.
const (
	factsSection = "facts" // every source's facts, indexed
	notesSection = "notes" // JSON: the fileNotes of each file of facts, by path
)

// rulesSection names the section that has a .dl file's text without its facts.
func rulesSection(path string) string { return "rules/" + path }

// fileNotes is what else the parsing of a file of facts gave.
type fileNotes struct {
	Warnings []diag.Error
	Heading  factfile.Heading
}

// holdsFacts reports whether a format's files can be large, so that a load from a bundle must not read them.
func (f *format) holdsFacts() bool { return f != nil && f.ofFacts }

func (f *format) isDatalog() bool { return f != nil && f.pattern == "*.dl" }

// bundled stands in for the directory during one load of a bundle.
type bundled struct {
	*bundle.Bundle
	trust   bundle.Trust
	files   map[string]summary
	program programSize

	mu      sync.Mutex
	failure error // the first read that failed
}

// compileBundle makes a bundle's policy by the same steps as a directory's. previous may be nil.
func compileBundle(opened *bundle.Bundle, trust bundle.Trust, previous *policy.Policy) (*policy.Policy, error) {
	from := &bundled{Bundle: opened, trust: trust, files: map[string]summary{}}
	b := &build{listing: &listing{}, bundled: from, previous: cmp.Or(previous, &policy.Policy{})}
	for _, listed := range opened.Files {
		known := summary{entry: entry{path: listed.Path}, digest: policy.Digest(listed.Digest), size: listed.Size}
		if !listed.Named {
			if known.format = formatOf(listed.Path); known.format == nil {
				return nil, diag.New(diag.Pos{File: listed.Path}, "this pdp does not read such files, so it would miss a part of the policy", "upgrade pdp")
			}
			b.files = append(b.files, from.file(known))
		}
		from.files[listed.Path] = known
	}
	// The sections that are not needed are checked too: a later pdp may need them, and a damaged file is worth knowing of.
	var loaded *policy.Policy
	var err error
	parallel.Each(2, func(job int) {
		if job == 0 {
			loaded, err = b.finish()
		} else {
			_ = opened.VerifyRest(factsSection) // a fault comes again below
		}
	})
	if err := cmp.Or(from.failure, opened.VerifyRest(), err); err != nil {
		return nil, err
	}
	if loaded.Revision != opened.Revision {
		return nil, bundle.Errorf(bundle.Damaged, "the bundle's files do not give the revision that it claims; build it again")
	}
	return loaded, nil
}

func hasOwnLayout(m bundle.Manifest) bool {
	return m.Layout == layout && engine.Internal{}.CanStoreFacts()
}

// open reads a file that a policy file names.
func (b *build) open(name string) (*file, error) {
	if b.bundled == nil {
		return b.listing.open(name)
	}
	known, found := b.bundled.files[name]
	if !found {
		return nil, errors.New("the bundle has no such file")
	}
	return b.bundled.file(known), nil
}

// mayRead reports whether routes.yaml may name a file of this machine. A directory is the operator's own, so it may.
func (b *build) mayRead(path string) bool { return b.bundled == nil || b.bundled.trust.MayRead(path) }

// file leaves the text unread until a compile asks for it.
func (d *bundled) file(known summary) *file {
	return &file{summary: known, unpack: func() ([]byte, error) { return d.text(known) }}
}

func (d *bundled) text(known summary) ([]byte, error) {
	name := bundle.TextSection(known.path)
	if s := d.Section(name); !known.format.holdsFacts() {
		if err := d.program.add(max(s.Size, s.Unpacked)); err != nil {
			return nil, d.fail(err)
		}
	}
	text, err := d.Read(name)
	if err != nil {
		return nil, d.fail(err)
	}
	if text, _, err = textfile.Decode(known.path, text); err != nil {
		return nil, err
	}
	if sha256.Sum256(text) != known.digest {
		return nil, d.fail(bundle.Errorf(bundle.Damaged, "the text of %s is not what the bundle claims; build it again", diag.Quote(known.path)))
	}
	if known.format.isDatalog() {
		rules, err := datalog.RulesOnly(known.path, text, policy.Dialect)
		if err == nil {
			err = d.program.addRules(rules)
		}
		if err != nil {
			return nil, d.fail(err)
		}
	}
	return text, nil
}

// fail remembers a failure of the bundle itself, which a parser would report as a fault of some line.
func (d *bundled) fail(err error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failure = cmp.Or(d.failure, err)
	return err
}

// useCompiled makes each planned source take its facts from the bundle's compiled sections, if this pdp can read them.
func (b *build) useCompiled() error {
	d := b.bundled
	if d == nil || !hasOwnLayout(d.Manifest) {
		return nil
	}
	notes, err := d.readNotes()
	if err != nil {
		return d.fail(err)
	}
	readFacts := sync.OnceValues(d.readFacts)
	for i, planned := range b.sources {
		parse := planned.parse
		if d.files[planned.name].format.holdsFacts() {
			noted := notes[planned.name]
			parse = func() (*engine.Source, diag.List, error) { return d.parseRules(planned.name, noted) }
			if heading := b.policy.Headings[planned.name]; heading != nil {
				*heading = noted.Heading
				heading.FirstRow = heading.FirstRow[:min(len(heading.FirstRow), len(heading.Columns))]
			}
		}
		// Only the builder vouches that the compiled sections fit the text, so no other load may take them for that text.
		facts, rules := d.Section(factsSection).Digest, d.Section(rulesSection(planned.name)).Digest
		b.sources[i].digest = sha256.Sum256(slices.Concat(planned.digest[:], facts[:], rules[:]))
		b.sources[i].parse = func() (*engine.Source, diag.List, error) {
			source, warnings, err := parse()
			if err != nil {
				return nil, nil, err
			}
			lend, err := readFacts()
			if err != nil {
				return nil, nil, d.fail(err)
			}
			return lend(source), warnings, nil
		}
	}
	return nil
}

func (d *bundled) readNotes() (notes map[string]fileNotes, err error) {
	text, err := d.Read(notesSection)
	if err == nil && bundle.DecodeJSON(text, &notes) != nil {
		err = bundle.Errorf(bundle.Damaged, "the bundle's notes are malformed; build it again")
	}
	return notes, err
}

func (d *bundled) readFacts() (lend func(*engine.Source) *engine.Source, err error) {
	stored, verify, err := d.Stream(factsSection)
	if err != nil {
		return nil, err
	}
	lend, err = engine.Internal{}.ReadFacts(stored, d.Section(factsSection).Size, verify)
	if err != nil && bundle.CauseOf(err) != bundle.Damaged {
		err = &bundle.Error{Cause: bundle.Damaged, Err: fmt.Errorf("the bundle is damaged: %w", err)}
	}
	return lend, err
}

// parseRules gives a file of facts without them.
func (d *bundled) parseRules(path string, noted fileNotes) (source *engine.Source, warnings diag.List, err error) {
	for _, warning := range noted.Warnings {
		warnings = append(warnings, &warning)
	}
	if !d.files[path].format.isDatalog() {
		return engine.NewSource(path), warnings, nil
	}
	text, err := d.Read(rulesSection(path))
	if err == nil {
		err = d.program.addRules(text)
	}
	if err != nil {
		return nil, nil, d.fail(err)
	}
	source, err = policy.Parse(path, text)
	return source, warnings, err
}
