package federation

import (
	"testing"

	"github.com/rose-ash/pdp/internal/federation"
	"github.com/rose-ash/pdp/internal/testkit"
)

func TestSidecarsAtDifferentRevisions(t *testing.T) {
	t.Parallel()
	const before, after = "vouch(beta, ann, read, doc). vouch(beta, bob, read, doc).", "vouch(beta, ann, read, doc)."
	first, beta := pair(t)
	first.put(t, "policy.dl", before)
	lagging, late, balancer := first.sidecar(t), first.sidecar(t), newLink(t, first)
	beta.list(t, first.entry(balancer.url()))
	for _, c := range []*coop{first, lagging, beta} {
		c.start(t)
	}
	beta.await(t, "bob read doc", "granted")
	first.put(t, "policy.dl", after)
	beta.await(t, "bob read doc", "no_grant")
	version := beta.awaitPeer(t, "alpha", "to lose bob", func(s federation.Status) bool { return s.Delegations == 1 }).Version
	late.start(t) // on the old files, with a newer version than any

	for _, sidecar := range []*coop{lagging, late} {
		balancer.lead(sidecar.addr)
		beta.awaitFailure(t, "alpha", "behind")
		beta.Expect(t, "bob read doc", "", "no_grant")
		sidecar.put(t, "policy.dl", after)
		if got := beta.awaitPeer(t, "alpha", "to catch up", func(s federation.Status) bool { return s.Error == "" }).Version; got != version {
			t.Errorf("the same content went from version %d to %d", version, got)
		}
	}
	late.put(t, "policy.dl", "vouch(beta, cy, read, doc).")
	beta.await(t, "cy read doc", "granted")
	beta.awaitPeer(t, "alpha", "to have a later version", func(s federation.Status) bool { return s.Version > version })
}

func TestSidecarsOnOneDatabase(t *testing.T) {
	t.Parallel()
	database := testkit.StartPostgres(t).NewDatabase(t)
	first, beta := pair(t)
	second, balancer := first.sidecar(t), newLink(t, first)
	beta.list(t, first.entry(balancer.url()))
	first.start(t, "--postgres", database)
	second.start(t, "--postgres", database)
	beta.start(t)
	second.Write(t, "create vouch beta bob read doc")
	beta.await(t, "bob read doc", "granted")
	version := beta.awaitPeer(t, "alpha", "to have bob", func(s federation.Status) bool { return s.Delegations == 2 }).Version

	first.Kill()
	balancer.lead(second.addr)
	testkit.SQL(t, database, "DELETE FROM pdp.facts")
	beta.await(t, "bob read doc", "no_grant")
	beta.awaitPeer(t, "alpha", "to have a later version", func(s federation.Status) bool { return s.Version > version })
}
