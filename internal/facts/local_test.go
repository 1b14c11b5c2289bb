package facts_test

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/facts/sqlite"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/internal/testkit/testpolicy"
	"github.com/rose-ash/pdp/pkg/engine"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) (*facts.Local, *live.Holder, *sqlite.DB) {
	t.Helper()
	var holder live.Holder
	files, err := testpolicy.Load(t.TempDir())
	must(t, err)
	must(t, holder.SetFiles(files))
	db, err := sqlite.Open(dir)
	must(t, err)
	t.Cleanup(func() { db.Close() })
	local, err := facts.OpenLocal(db, &holder, nil)
	must(t, err)
	return local, &holder, db
}

func touch(subject string, until time.Time) facts.Write {
	return facts.Write{Updates: []live.Update{{Op: live.Touch, Statement: engine.Statement{Fact: engine.Fact{"grant", subject, "read", "doc"}, Origin: engine.Origin{Until: until}}}}}
}

func TestSweepRemovesOnlyWhatExpiredLongAgo(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	local, holder, _ := open(t, dir)
	for subject, until := range map[string]time.Time{"old": now.AddDate(0, 0, -31), "recent": now.AddDate(0, 0, -29), "never": {}} {
		_, err := local.Write(t.Context(), touch(subject, until))
		must(t, err)
	}
	must(t, local.Sweep(t.Context(), now))
	_, reopened, _ := open(t, dir)
	_, kept := holder.State().Find(live.Written, engine.Fact{"grant", "old", "read", "doc"})
	if kept || holder.State().Len(live.Written) != 2 || reopened.Policy().Revision != holder.Policy().Revision {
		t.Fatalf("%d facts are active and %d stored", holder.State().Len(live.Written), reopened.State().Len(live.Written))
	}
}

func TestADocumentIsThereAfterARestart(t *testing.T) {
	dir := t.TempDir()
	for _, body := range []string{"one", "two", ""} {
		local, _, _ := open(t, dir)
		token, err := local.PutDocument(t.Context(), "schema", body)
		must(t, err)
		local, _, _ = open(t, dir)
		must(t, local.Await(t.Context(), token))
		got := ""
		must(t, local.FollowDocument("schema", func(body string, _ ...engine.Change) error { got = body; return nil }))
		if got != body {
			t.Fatalf("got %q, want %q", got, body)
		}
	}
}

func TestAWriteThatTheDiskRefusesIsNotInForce(t *testing.T) {
	local, holder, db := open(t, t.TempDir())
	must(t, db.Close())
	if _, err := local.Write(t.Context(), touch("ann", time.Time{})); !errors.Is(err, facts.ErrUnavailable) || holder.State().Len(live.Written) != 0 {
		t.Fatalf("got %v, and %d facts", err, holder.State().Len(live.Written))
	}
}

func FuzzToken(f *testing.F) {
	f.Add("abc.12")
	f.Add("abc.-1")
	f.Fuzz(func(t *testing.T, text string) {
		token, err := facts.ParseToken(text)
		if again, _ := facts.ParseToken(token.String()); err == nil && (again != token || token.Version < 0) {
			t.Fatalf("%q gave %v, then %v", text, token, again)
		}
	})
}

func TestASmallWriteDoesNotQueueBehindLargeOnes(t *testing.T) {
	const many = 1000
	local, holder, _ := open(t, t.TempDir())
	resume := local.PauseLargeWrites()
	planned, written := make(chan struct{}, 2), make(chan error)
	go func() {
		_, err := local.Write(t.Context(), facts.Write{Plan: func(*live.State, time.Time) (updates []live.Update, _ error) {
			planned <- struct{}{}
			for i := range many {
				updates = append(updates, touch(strconv.Itoa(i), time.Time{}).Updates...)
			}
			return updates, nil
		}})
		written <- err
	}()
	<-planned
	_, err := local.Write(t.Context(), touch("small", time.Time{}))
	must(t, err)
	first := holder.State().Len(live.Written)
	resume()
	must(t, <-written)
	if all := holder.State().Len(live.Written); first != 1 || all != many+1 {
		t.Errorf("%d facts after the small write, and %d after both", first, all)
	}
}
