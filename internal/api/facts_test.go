package api

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
)

// recordingStore answers every write alike.
type recordingStore struct {
	facts.Store
	revision string
	err      error
	writes   []facts.Write
}

func (s *recordingStore) Write(_ context.Context, write facts.Write) (facts.Receipt, error) {
	s.writes = append(s.writes, write)
	return facts.Receipt{Revision: s.revision}, s.err
}

// largeWrite has about 400 KB.
func largeWrite(group string) string {
	update := `{"op": "touch", "fact": ["member_of", "ann", "` + group + `"]}`
	return `{"updates": [` + strings.Repeat(update+",", 400_000/len(update)) + update + "]}"
}

func TestOnlyWritesThatChangeSomethingFillTheMemory(t *testing.T) {
	for name, c := range map[string]struct {
		store recordingStore
		want  int
	}{
		"changes":   {recordingStore{revision: "r2"}, http.StatusServiceUnavailable},
		"no change": {recordingStore{revision: "r1"}, http.StatusOK},
		"failures":  {recordingStore{err: facts.ErrForeignToken}, http.StatusBadRequest},
	} {
		a := newTestAPI(t, "", "secret")
		a.Allowance, a.Facts.Store = allowance.New(3<<20, 2), &c.store
		body := largeWrite(strings.Repeat("g", 900))
		for range 3 {
			send(a, "POST /v1/facts", body, withToken...)
		}
		if w := send(a, "POST /v1/facts", body, withToken...); w.Code != c.want {
			t.Errorf("after %s: %d %s", name, w.Code, w.Body)
		}
	}
}

func TestAWriteKeepsNothingOfItsRecycledBody(t *testing.T) {
	a, store := newTestAPI(t, "", "secret"), &recordingStore{}
	a.Facts.Store = store
	groupOf := func(write int) string { return strings.Repeat(fmt.Sprint(write), 900-write) }
	for write := range 8 {
		if w := send(a, "POST /v1/facts", largeWrite(groupOf(write)), withToken...); w.Code != http.StatusOK {
			t.Fatal(w.Body)
		}
	}
	for write, stored := range store.writes {
		for _, update := range stored.Updates {
			if got := update.Fact[2]; got != groupOf(write) {
				t.Fatalf("write %d now holds %.20q", write, got)
			}
		}
	}
}
