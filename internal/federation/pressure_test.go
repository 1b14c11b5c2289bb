package federation

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/rose-ash/pdp/internal/parallel/allowance"
)

// inProcess takes a puller's requests straight to a sender.
type inProcess struct{ sender *Sender }

func (p inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	p.sender.ServeHTTP(w, r)
	return w.Result(), nil
}

func TestALargeFeedWaitsForMemoryOnBothSides(t *testing.T) {
	const delegations = 5000
	var rules strings.Builder
	for i := range delegations {
		fmt.Fprintf(&rules, "vouch(beta, user%d, read, doc%d).\n", i, i)
	}
	synctest.Test(t, func(t *testing.T) {
		alpha, beta := newInstance(t, "alpha", rules.String(), listing("beta", "")), newInstance(t, "beta", "", listing("alpha", ""))
		alpha.Allowance, beta.Allowance = allowance.New(4<<20, 2), allowance.New(4<<20, 2)
		sender, err := NewSender(alpha)
		must(t, err)
		peer, _ := beta.Holder.Policy().Peers.Find("alpha")
		puller := newPuller(beta, peer, new(atomic.Int64))
		puller.client.Transport = inProcess{sender}

		for want, busy := range map[string]*allowance.Allowance{"too busy to send": alpha.Allowance, "no room for the feed": beta.Allowance} {
			hog := busy.Start(t.Context(), allowance.Bulk)
			must(t, hog.Reserve(1<<30))
			if _, err := puller.pull(t.Context(), head{}, 0); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %q", err, want)
			}
			hog.End()
		}
		got, err := puller.pull(t.Context(), head{}, 0)
		must(t, err)
		if len(got.Add) != delegations {
			t.Errorf("once there is room, the feed has %d delegations", len(got.Add))
		}
		if left := alpha.Allowance.Status().HeldBytes + beta.Allowance.Status().HeldBytes; left != 0 {
			t.Errorf("%d bytes are still held", left)
		}
	})
}
