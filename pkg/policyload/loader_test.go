package policyload

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/testkit"
	"github.com/rose-ash/pdp/pkg/engine"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type files = map[string]string

const (
	grantAnn   = "grant(ann, read, doc).\n"
	denyAnn    = "deny(ann, read, doc).\n"
	someRoutes = "anonymous: anonymous\nroutes:\n  - {name: doc, path: /doc, action: read, resource: doc}\n"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func load(t testing.TB, loader *loader, previous *policy.Policy) *policy.Policy {
	t.Helper()
	p, err := loader.load(previous)
	must(t, err)
	return p
}

func loadFiles(t testing.TB, content files) *policy.Policy {
	t.Helper()
	return load(t, newLoader(testkit.Dir(t, content)), nil)
}

func mayRead(p *policy.Policy, subject string) bool {
	session := p.Snapshot.Begin(engine.Request{At: time.Now()})
	defer session.Close()
	allowed, err := session.Holds(engine.Fact{"permit", subject, "read", "doc"})
	return allowed && err == nil
}

func expectFailure(t *testing.T, dir, want string) {
	t.Helper()
	if _, err := Load(dir); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("want an error with %q, got %v", want, err)
	}
}

func manyGrants(n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, "grant(user:%d, read, post:%d).\n", i%1000, i/1000)
	}
	return text.String()
}

func TestRevisionFollowsPathsAndText(t *testing.T) {
	// From sha256sum, so that no change of the code moves every deployment's revision unnoticed.
	const want = "2b3fae15ddf9fd96"
	for _, same := range []files{
		{"sub/a.dl": grantAnn},
		{"sub/a.dl": "\uFEFFgrant(ann, read, doc).\r\n"},
		{"sub/a.dl": grantAnn, "a_test.yaml": "x", "README.md": "x", ".hidden.dl": "x", "a.dl~": "x", "#a.dl#": "x", "~$deny.xlsx": "x"},
	} {
		if p := loadFiles(t, same); p.Revision != want || len(p.Warnings) > 0 {
			t.Errorf("%q: got %s, %v", same, p.Revision, p.Warnings)
		}
	}
	for _, other := range []files{{"a.dl": grantAnn}, {"sub/a.dl": denyAnn}, {"sub/a.dl": grantAnn, "b.dl": ""}, {"sub/a.dl": grantAnn, "routes.yaml": someRoutes}} {
		if loadFiles(t, other).Revision == want {
			t.Errorf("%q has the same revision", other)
		}
	}
}

func TestFilesThatLookLikePolicyAreNeverSkippedInSilence(t *testing.T) {
	for name, want := range map[string]string{
		"deny.csv.txt": `rename it to "deny.csv"`, "bans.dl.txt": `rename it to "bans.dl"`, "bans.dl ": `rename it to "bans.dl"`,
		"bans.dl.gz": "plain text", "sub/routes.yml": `rename it to "routes.yaml"`, "Deny.XLSX": "save it as CSV", "deny.cvs": "save it as CSV",
		"deny": "save it as CSV", "deny - Copy.csv": "named after its predicate", "a\x1b[2J.dl": `"a\x1b[2J.dl": this name`,
	} {
		expectFailure(t, testkit.Dir(t, files{name: denyAnn}), want)
	}
	for _, name := range []string{"route.yaml", "bans.xlsx", "bans.txt", "bans", "grant.xlsx"} {
		p := loadFiles(t, files{name: denyAnn, "grant.csv": "subject,action,resource\n"})
		if !strings.HasPrefix(p.Warnings.Error(), name+": this file is not read") {
			t.Errorf("%s: got %v", name, p.Warnings)
		}
	}
	expectFailure(t, testkit.Dir(t, files{"routes.yaml": someRoutes, "old/Routes.YAML": someRoutes}), "a policy has one routes.yaml")
}

func TestWhatCannotBeReadIsAnError(t *testing.T) {
	dir := testkit.Dir(t, files{"a.dl": grantAnn})
	expectFailure(t, "", "no policy directory")
	expectFailure(t, filepath.Join(dir, "missing"), "cannot open the policy directory")
	expectFailure(t, filepath.Join(dir, "a.dl"), "is a file")
	must(t, os.Symlink("nowhere", filepath.Join(dir, "bans")))
	must(t, os.Symlink(os.DevNull, filepath.Join(dir, "null.dl")))
	expectFailure(t, dir, "bans: cannot follow this link")
	expectFailure(t, dir, "null.dl: this is a pipe, a socket or a device")
}

func TestNoPermissionIsAnError(t *testing.T) {
	if os.Geteuid() == 0 { // root may read anything
		testkit.RunAsNobody(t)
		return
	}
	dir := testkit.Dir(t, files{"a.dl": denyAnn, "sub/b.dl": denyAnn})
	must(t, os.Chmod(filepath.Join(dir, "a.dl"), 0))
	must(t, os.Chmod(filepath.Join(dir, "sub"), 0))
	defer func() { must(t, os.Chmod(filepath.Join(dir, "sub"), 0o700)) }()
	expectFailure(t, dir, "a.dl: cannot read this file")
	expectFailure(t, dir, "sub: cannot read this folder")
}

func TestLinksAreFollowedAndLoopsEnd(t *testing.T) {
	dir, outside := testkit.Dir(t, files{"a.dl": grantAnn}), testkit.Dir(t, files{"bans.dl": denyAnn})
	must(t, os.Symlink(outside, filepath.Join(dir, "shared")))
	must(t, os.Symlink(dir, filepath.Join(outside, "back")))
	if p := load(t, newLoader(dir), nil); mayRead(p, "ann") || len(p.Files) != 2 {
		t.Errorf("got %v", p.Files)
	}
}

func TestUnchangedFilesAreNeitherReadNorParsedAgain(t *testing.T) {
	dir := testkit.Dir(t, files{"large.dl": manyGrants(5000), "small.dl": grantAnn, "owns.csv": "user,yarn\nann,y1\n", "rule.dl": "p(X) :- owns(X, _).\n"})
	loader := newLoader(dir)
	first := load(t, loader, nil)
	large := loader.summaries["large.dl"]
	large.readAt = large.readAt.Add(2 * clockGrain) // as if the file had been at rest when it was read
	loader.summaries["large.dl"] = large

	testkit.WriteFiles(t, dir, files{"small.dl": "grant(bob, read, doc).\n"})
	b, err := loader.read(scan(dir))
	b.previous = first
	must(t, err)
	if b.files[0].decoded != nil {
		t.Error("the large file was read again")
	}
	must(t, os.Remove(filepath.Join(dir, "large.dl"))) // so that parsing it would fail
	second, err := b.finish()
	must(t, err)
	if second.Snapshot.Len() != first.Snapshot.Len() || mayRead(second, "ann") || !mayRead(second, "bob") {
		t.Errorf("got %d facts after %d", second.Snapshot.Len(), first.Snapshot.Len())
	}
	if len(first.Warnings) != 1 || second.Warnings.Error() != first.Warnings.Error() {
		t.Errorf("the warnings were %v and are %v", first.Warnings, second.Warnings)
	}
}

func TestStatIsNotBelievedOfAFileThatWasFreshWhenRead(t *testing.T) {
	dir := testkit.Dir(t, files{"large.dl": manyGrants(5000)})
	e := scan(dir).entries[0]
	// An edit in the same tick of the clock leaves the stamp as it was.
	f, err := readFile(e, summary{entry: e, readAt: time.Unix(0, e.stamp.changed)})
	if err != nil || f.decoded == nil {
		t.Errorf("the file was not read: %v", err)
	}
}

func TestEachPartIsKeptWhileOnlyTheOtherChanges(t *testing.T) {
	dir := testkit.Dir(t, files{"a.dl": grantAnn, "routes.yaml": someRoutes})
	loader := newLoader(dir)
	first := load(t, loader, nil)
	testkit.WriteFiles(t, dir, files{"routes.yaml": someRoutes + "everyone: all\n"})
	second := load(t, loader, first)
	if second.Snapshot != first.Snapshot || second.Routes == first.Routes || second.Revision == first.Revision {
		t.Error("an edit of routes.yaml must change the routes and the revision alone")
	}
	testkit.WriteFiles(t, dir, files{"a.dl": denyAnn})
	if third := load(t, loader, second); third.Routes != second.Routes || mayRead(third, "ann") {
		t.Error("an edit of facts must change the snapshot and keep the routes")
	}
}

func TestFilesThatChangeWhileTheyAreReadAreNotUsed(t *testing.T) {
	dir := testkit.Dir(t, files{"a.dl": grantAnn})
	found := scan(dir)
	testkit.WriteFiles(t, dir, files{"b.dl": denyAnn})
	if _, err := newLoader(dir).read(found); err == nil {
		t.Error("a listing that is out of date was accepted")
	}
}

func TestNoTextOrSourceOutlivesALoad(t *testing.T) {
	const facts = 100_000
	loader := newLoader(testkit.Dir(t, files{"large.dl": manyGrants(facts) + strings.Repeat("% "+strings.Repeat("x", 98)+"\n", facts)}))
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	p := load(t, loader, nil)
	if perFact := (heap() - before) / facts; perFact > 64 {
		t.Errorf("%d bytes a fact", perFact)
	}
	runtime.KeepAlive(p)
	runtime.KeepAlive(loader)
}

func TestExpiredFactsArePointedOut(t *testing.T) {
	p := loadFiles(t, files{"grant.csv": "subject,action,resource,until\nzed,read,doc,2020-01-31\nann,read,doc,2021-01-31\nbob,read,doc,2040-01-31\ncy,read,doc,\n"})
	const want = "grant.csv:2: grant(zed, read, doc) expired at 2020-01-31T00:00:00Z, one of 2 expired facts here; delete it, or give it a later until"
	if got := p.FurtherWarnings(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)); got.Error() != want {
		t.Errorf("got %v", got)
	}
}

func TestADenyThatMayHaveBeenLostGetsAWarning(t *testing.T) {
	for bans, want := range map[string]string{
		"":                                   "bans.dl: this file is empty",
		`deny(ann, read, "Our\u00a0Café").`:  `does not cover "Our Café"`,
		`deny(ann, read, "Our Cafe\u0301").`: `does not cover "Our Café"`,
		`deny(ann, read, "Our Ca\u00adfé").`: `does not cover "Our Café"`,
	} {
		p, err := Load(testkit.Dir(t, files{"a.dl": `grant(ann, read, "Our Café").`, "bans.dl": bans}))
		must(t, err)
		if !strings.Contains(fmt.Sprint(p.Warnings), want) {
			t.Errorf("%s: want %q, got %v", bans, want, p.Warnings)
		}
	}
}

func TestColumnOrderIsCheckedAgainstTablesThatAreNotParsedAgain(t *testing.T) {
	dir := testkit.Dir(t, files{"a.dl": "deny(U, read, D) :- banned(U, D).\n", "banned.hr.csv": "user_id,doc_id\nann,doc1\n"})
	loader := newLoader(dir)
	previous := load(t, loader, load(t, loader, nil))
	must(t, os.WriteFile(filepath.Join(dir, "banned.legal.csv"), []byte("doc_id,user_id\ndoc1,bob\n"), 0o600))
	if _, err := loader.load(previous); err == nil || !strings.Contains(err.Error(), "taken by position") {
		t.Errorf("want the second table refused, got %v", err)
	}
}

func TestARecentFileIsConfirmedWithoutBeingHeld(t *testing.T) {
	dir := testkit.Dir(t, map[string]string{"large.dl": strings.Repeat("grant(ann, read, doc).\n", largeFileBytes/10)})
	e := scan(dir).policyEntries()[0]
	first, err := readFile(e, summary{})
	if err != nil {
		t.Fatal(err)
	}
	first.readAt = time.Unix(0, e.stamp.changed) // too soon after the change to trust stat
	if same, err := readFile(e, first.summary); err != nil || same.decoded != nil || same.digest != first.digest {
		t.Errorf("an unchanged file was read whole, or failed: %v", err)
	}
	first.digest[0]++ // as if it had changed again within the clock's grain
	if changed, err := readFile(e, first.summary); err != nil || changed.decoded == nil {
		t.Errorf("a changed file was not read: %v", err)
	}
}
